"""The record of the channels that a model was trained on, which keeps them out of every held-out figure.

A run and its bundle keep it as trained_on.npz, which names no folder. It holds each training channel's signature. A run
from before there were records has none, so its split is repeated to find them.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from tf_edn.archive import open_archive, write_archive
from tf_edn.config import Config
from tf_edn.data.split import split
from tf_edn.data.table import ChannelTable, found_among
from tf_edn.errors import InputError

RECORD_VERSION = 1
RECORD_FILE = "trained_on.npz"
READING = ("key", "axes", "conjugate", "offset", "noise_power", "interval")

# Reads the channels at hand again, for a number of users and with other `data` settings. None if that fails.
Reread = Callable[[int, dict[str, Any]], ChannelTable | None]


def reading_of(config: Config) -> dict[str, Any]:
    return {name: getattr(config.data, name) for name in READING}


@dataclass(frozen=True, eq=False)
class TrainingSet:
    """The stored channels of one run. One from before records has no fingerprint, and at first no signatures."""

    name: str
    prepared: bool  # whether it is a dataset of `tf-edn prepare`
    reading: dict[str, Any]  # READING, with the axes as given or inferred
    users: int
    held_out: float
    mean_gain: float | None
    fingerprint: str | None = None
    # The rest is not in the file's header.
    signatures: np.ndarray | None = field(default=None, repr=False)  # of the channels that this run added
    place: str | None = None  # the file, or the folder of datasets, if this machine knows it

    @property
    def cannot_be_recognised(self) -> bool:
        return self.fingerprint is None and self.mean_gain is None and not self.prepared

    def holds(self, table: ChannelTable) -> bool | None:
        """Whether `table` has exactly these channels. None if that cannot be told."""
        if table.as_stored and self.holds(table.as_stored):
            return True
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

    def find_source(self, table: ChannelTable, config: Config, reread: Reread) -> tuple[ChannelTable, bool | None]:
        """`table` as this run would have read it, or else the run's own data, and whether it `holds` that."""
        differs = any(self.reading[name] != getattr(config.data, name) for name in ("key", "axes", "offset"))
        inferred = self.reading["axes"] is None and self.users != config.system.users
        if config.data.path and not self.prepared and (differs or inferred):
            table = reread(self.users, self.reading) or table
        same = self.holds(table)
        if (same and self.prepared == (table.reserved is not None)) or not (self.prepared or self.place):
            return table, same
        place = {"path": self.place, "dataset": None}
        if self.prepared:
            place = {"path": None, "dataset": self.name, "dataset_dir": self.place or config.data.dataset_dir}
        original = reread(self.users, self.reading | place)
        return (original, True) if original and self.holds(original) else (table, same)

    def split_again(self, table: ChannelTable) -> Self | None:
        """This entry with the signatures of its training share. None if it could not have been trained on `table`."""
        if (
            table.reserved is not None
            and not self.prepared
            and table.split_for not in (None, (self.users, self.held_out))
        ):
            raise InputError(
                f"{table.name} seems to hold the channels of {self.name}, split another way than when this model was "
                "trained on them: give that file with `data`"
            )
        try:
            rows = (
                split(table, self.users, self.held_out)[0].rows.ravel() if table.reserved is None else ~table.reserved
            )
        except InputError:
            return None
        return replace(self, signatures=table.signatures[rows])


@dataclass(frozen=True)
class Record:
    """One entry for each run on stored channels that a model has come through, the latest last."""

    sets: tuple[TrainingSet, ...] = ()

    @classmethod
    def implied(cls, config: Config, scale: float | None) -> Self:
        """What an older run tells of its data: the name and, unless a noise power was given, the mean gain."""
        data, system = config.data, config.system
        if data.path is None and data.dataset is None:
            return cls()
        gain = None if scale is None or data.noise_power is not None else 10 ** (system.snr_db / 10) / scale**2
        place = data.dataset_dir if data.path is None else data.path if Path(data.path).is_absolute() else None
        name, prepared = Path(data.path or str(data.dataset)).name, data.path is None
        return cls((TrainingSet(name, prepared, reading_of(config), system.users, data.held_out, gain, place=place),))

    def recall(self, table: ChannelTable, config: Config, reread: Reread) -> tuple["Record", np.ndarray, list[str]]:
        """The record with any signatures that can now be made, the rows of `table` that it has seen, and warnings."""
        sets, suspects, warnings = list(self.sets), [], []
        for at, entry in enumerate(self.sets):
            if entry.signatures is not None:
                continue
            source, same = entry.find_source(table, config, reread)
            found = None if same is False else entry.split_again(source)
            if found and same and entry.prepared == (source.reserved is not None):
                sets[at] = found
            elif found:
                suspects.append(found)
                if not same or source.split_for is None:
                    warnings.append(
                        "this model keeps no record of its training channels, and these may be those of "
                        f"{entry.name}: only the share that its settings would have held out counts as unseen"
                    )
        known = Record((*sets, *suspects))
        seen = known.seen(table)
        # Another offset changes every signature, and the training channels would pass for new ones.
        files = [entry for entry in known.sets if entry.signatures is not None and not entry.prepared]
        for offset in {entry.reading["offset"] or 0.0 for entry in files} - {config.data.offset or 0.0}:
            if config.data.path and (shifted := reread(config.system.users, {"offset": offset})):
                seen |= known.seen(shifted)
        return Record(tuple(sets)), seen, warnings

    def seen(self, table: ChannelTable) -> np.ndarray:
        """bool [rows]: the channels of `table` that were trained on."""
        known = [entry.signatures for entry in self.sets if entry.signatures is not None]
        if not known:
            return np.zeros(len(table.present), bool)
        seen = found_among(table.signatures, np.concatenate(known))
        if table.as_stored and len(table.as_stored.present) == len(seen):
            seen |= self.seen(table.as_stored)
        return seen & table.present

    def write(self, folder: str | Path) -> None:
        """The same record always gives the same bytes."""
        stored = [known.name for known in fields(TrainingSet) if known.name not in ("signatures", "place")]
        header = {"version": RECORD_VERSION, "sets": [{key: getattr(s, key) for key in stored} for s in self.sets]}
        arrays = {f"marks/{at}": entry.signatures for at, entry in enumerate(self.sets) if entry.signatures is not None}
        write_archive(Path(folder) / RECORD_FILE, header, arrays)

    @classmethod
    def parse(cls, content: bytes, path: Path) -> Self:
        with open_archive(content, path, "a record of training channels", RECORD_VERSION) as (header, archive):
            sets = [TrainingSet(**entry) for entry in header["sets"]]
            for at, entry in enumerate(sets):
                if entry.fingerprint is not None or f"marks/{at}" in archive:
                    sets[at] = replace(entry, signatures=archive[f"marks/{at}"].reshape(-1, 3))
        return cls(tuple(sets))
