"""What a model has been trained on. A run and its bundle keep it as trained_on.npz, which names no folder."""

import io
import json
import math
import zipfile
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from tf_edn.atomic import atomic_file
from tf_edn.data.marks import found_among
from tf_edn.data.table import ChannelTable
from tf_edn.errors import InputError

RECORD_VERSION = 1
RECORD_FILE = "trained_on.npz"


@dataclass(frozen=True, eq=False)
class TrainingSet:
    """The stored channels of one run. One from before there were records has no fingerprint, and at first no marks."""

    name: str
    prepared: bool  # whether it is a dataset of `tf-edn prepare`
    reading: dict[str, Any]  # key, axes (as given or inferred), conjugate, offset and noise_power
    users: int
    held_out: float
    mean_gain: float | None
    fingerprint: str | None = None
    # The rest is not in the file's header.
    marks: np.ndarray | None = field(default=None, repr=False)  # of its training share, but for earlier runs' marks
    place: str | None = None  # the file, or the folder of datasets, if this machine knows it

    @property
    def cannot_be_recognised(self) -> bool:
        return self.fingerprint is None and self.mean_gain is None and not self.prepared

    def holds(self, table: ChannelTable) -> bool | None:
        """Whether `table` has exactly these channels. None if that cannot be told."""
        if self.fingerprint is not None:
            return table.fingerprint == self.fingerprint
        if self.mean_gain is None or table.mean_gain is None:
            if table.name == self.name:
                return True
            return None if self.reading.get("noise_power") and table.mean_gain else False
        if not math.isclose(table.mean_gain, self.mean_gain, rel_tol=4e-6):
            return False
        # All files that were normalised have one mean gain.
        entries = math.prod(table.channels.shape[1:])
        usual = any(math.isclose(self.mean_gain * count, 1, rel_tol=1e-4) for count in (0.5, 1, entries))
        return None if usual and table.name != self.name else True


@dataclass(frozen=True)
class Record:
    """One entry for each run on stored channels that a model has come through, the latest last."""

    sets: tuple[TrainingSet, ...] = ()

    def seen(self, table: ChannelTable) -> np.ndarray:
        """bool [rows]: the channels of `table` that were trained on."""
        known = [entry.marks for entry in self.sets if entry.marks is not None]
        if not known:
            return np.zeros(len(table.present), bool)
        return found_among(table.marks, np.concatenate(known)) & table.present

    def write(self, folder: str | Path) -> None:
        """The same record always gives the same bytes."""
        stored = [known.name for known in fields(TrainingSet) if known.name not in ("marks", "place")]
        header = {"version": RECORD_VERSION, "sets": [{key: getattr(s, key) for key in stored} for s in self.sets]}
        arrays = {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)}
        arrays |= {f"marks/{at}": entry.marks for at, entry in enumerate(self.sets) if entry.marks is not None}
        with atomic_file(Path(folder) / RECORD_FILE) as draft, zipfile.ZipFile(draft, "w") as archive:
            for name, array in arrays.items():
                with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                    np.save(member, array)

    @classmethod
    def parse(cls, content: bytes, path: Path) -> Self:
        try:
            with np.lib.npyio.NpzFile(io.BytesIO(content), allow_pickle=False) as archive:
                header = json.loads(archive["header"].tobytes())
                if header["version"] > RECORD_VERSION:
                    raise InputError(
                        f"{path} has format {header['version']}, and this tf-edn reads up to {RECORD_VERSION}: "
                        "upgrade tf-edn"
                    )
                sets = [TrainingSet(**entry) for entry in header["sets"]]
                for at, entry in enumerate(sets):
                    if entry.fingerprint is not None or f"marks/{at}" in archive:
                        sets[at] = replace(entry, marks=archive[f"marks/{at}"].reshape(-1, 3))
        except InputError:
            raise
        except (zipfile.BadZipFile, EOFError, KeyError, TypeError, ValueError) as error:
            raise InputError(f"{path} is damaged, so the training channels are unknown ({error})") from error
        return cls(tuple(sets))
