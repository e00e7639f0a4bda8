"""Reports on disk, as integers that NumPy and MATLAB both read. docs/reports.md gives the format."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from tf_edn.data.reading.array_files import read_whole, write_arrays
from tf_edn.data.reading.formats import open_variables
from tf_edn.errors import InputError
from tf_edn.runtime.bundle import Bundle

REPORTS_VERSION = 1
PADDING = -1
MISSING = -2


@dataclass(frozen=True)
class ReportsFile:
    table: np.ndarray  # int16 [drops, K, bytes of the longest report]
    bits: int | None = None
    encoder: int | None = None  # `encoder_id` of the bundle that made them
    scale: float | None = None  # what the channels were multiplied by. It is written for people, and not read back

    @classmethod
    def of(cls, reports: Sequence[bytes | None], users: int, bits: int | None, encoder: int, scale: float) -> Self:
        """reports: drop after drop, `users` in each."""
        table = np.full((len(reports), max(1, *(len(report or b"") for report in reports))), PADDING, np.int16)
        for row, report in zip(table, reports, strict=True):
            if report is None:
                row[:] = MISSING
            else:
                row[: len(report)] = np.frombuffer(report, np.uint8)
        return cls(table.reshape(-1, users, table.shape[-1]), bits, encoder, scale)

    def reports(self, drops: slice) -> list[list[bytes | None]]:
        return [
            [None if row[0] == MISSING else bytes(byte for byte in row if byte >= 0) for row in drop]
            for drop in self.table[drops].tolist()
        ]

    def write(self, path: Path) -> None:
        labels = {"reports_version": REPORTS_VERSION, "bits": self.bits, "encoder": self.encoder, "scale": self.scale}
        write_arrays(path, {"reports": self.table} | {name: value for name, value in labels.items() if value})

    @classmethod
    def read(cls, path: str | Path) -> Self:
        with open_variables(path) as (found, variables):
            named = {variable.name: variable for variable in variables if variable.is_numeric}
            labels = {
                name: int(read_whole(named[name]).real.item())
                for name in ("reports_version", "bits", "encoder")
                if name in named
            }
            if (version := labels.get("reports_version", REPORTS_VERSION)) > REPORTS_VERSION:
                raise InputError(
                    f"reports version {version} is newer than this release reads ({REPORTS_VERSION}): upgrade tf-edn"
                )
            array = named.get("reports") or (next(iter(named.values())) if len(named) == 1 else None)
            shape = () if array is None or array.is_complex else array.shape
            if len(shape) == 2 and found.drops_trailing_ones:
                shape = (*shape, 1)
            if array is None or len(shape) != 3 or 0 in shape:
                raise InputError("it holds no 'reports' of integers [drops, users, bytes], as 'tf-edn encode' writes")
            return cls(_checked(read_whole(array).reshape(shape)), labels.get("bits"), labels.get("encoder"))


def encoder_id(bundle: Bundle) -> int:
    """A number that tells one model's reports from another's, small enough to survive as a double."""
    # The weights come first, because two exports of one run need not give the same bytes.
    files = "".join(bundle.checksums[name] for name in bundle.manifest.encoders)
    digests = str(bundle.manifest.training.get("encoder_weights", files))
    return int.from_bytes(hashlib.sha256(digests.encode()).digest()[:6])


def _checked(table: np.ndarray) -> np.ndarray:
    valid = np.isin(table, np.arange(MISSING, 256))
    valid[..., 1:] &= (table[..., :-1] >= 0) | (table[..., 1:] < 0)
    if not valid.all():
        place = np.argwhere(~valid)[0]
        raise InputError(
            f"reports{place.tolist()} is {table[tuple(place)]}: a report is bytes from 0 to 255, "
            f"then {PADDING} as padding, or all {MISSING} if it is missing"
        )
    return table.astype(np.int16)
