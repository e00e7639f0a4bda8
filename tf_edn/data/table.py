"""A finite set of channels, however it was stored, with one row for each channel that a user would encode."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from tf_edn.data.reading import ChannelFile

_BLOCK_VALUES = 1 << 18
# Far above the rounding of single precision.
_TOLERANCE = 1e-5


@dataclass(frozen=True, eq=False)
class ChannelTable:
    name: str
    channels: np.ndarray  # complex [rows, F, M, N]
    present: np.ndarray  # bool [rows], false where a user is blocked
    places: np.ndarray  # int [snapshots, stored users]: the rows of each stored drop at each time
    scenes: np.ndarray  # int [snapshots]: those with one number show the same users
    mean_gain: float | None  # the raw mean of |h|², or None if the channels were simulated at 0 dB
    unit: float = 1.0  # `channels` over the raw values
    file: ChannelFile | None = None
    # Of a prepared dataset:
    reserved: np.ndarray | None = None  # bool [rows], its test split
    split_for: tuple[int, float] | None = None  # the system.users and data.held_out that gave that split
    analog: np.ndarray | None = None  # complex64 [snapshots, antennas, N]

    @classmethod
    def of(cls, name: str, file: ChannelFile, samples: int) -> Self:
        """For a band of `samples`, without a copy. A band of one takes each subcarrier as a further snapshot."""
        present = file.gains.reshape(*file.gains.shape[:3], -1, samples).any(axis=-1)
        scenes, time, subcarrier = file.folded_order[file.folded_order[:, 2] % samples == 0].T
        if samples > 1:
            scenes, time = np.indices(present.shape[::2]).reshape(2, -1)
        places = np.arange(present.size).reshape(present.shape)[scenes, :, time, subcarrier]
        channels = file.channels.reshape(present.size, samples, *file.channels.shape[-2:])
        return cls(name, channels, present.ravel(), places, scenes.astype(int), file.mean_gain, file=file)

    @property
    def times(self) -> int:
        """T, the measurements of each user. A user's rows are adjacent, in order of time."""
        return self.file.gains.shape[2] if self.file else 1

    @cached_property
    def as_stored(self) -> "ChannelTable | None":
        """With its DC and guard bins, as earlier releases read and recorded it, if it has any and they could."""
        stored, samples = self.file and self.file.stored, self.channels.shape[1]
        return self.of(self.name, stored, samples) if stored and samples in (1, stored.gains.shape[-1]) else None

    @cached_property
    def owners(self) -> np.ndarray:
        """int [rows]: the number of the user that each row belongs to."""
        owners, stored = np.empty(self.places.size, int), self.places.shape[1]
        owners[self.places] = self.scenes[:, None] * stored + np.arange(stored)
        return owners

    @cached_property
    def fingerprint(self) -> str:
        """The same for the same channels, wherever and under whatever name they are kept."""
        return hashlib.sha256(self.channels.reshape(-1).view(np.uint8).data).hexdigest()

    @cached_property
    def signatures(self) -> np.ndarray:
        """float32 [rows, 3], by which each channel is known again."""
        return signatures_of(self.channels)

    def same_users(self, rows: np.ndarray) -> np.ndarray:
        """bool [rows]: every row of the users that have one in `rows`, which are indices or flags."""
        return np.isin(self.owners, self.owners[rows])

    def in_order(self, users: int) -> np.ndarray:
        """Every row once, as [drops, users]. Each snapshot fills whole drops, with -1 for a blocked user or a gap."""
        rows = np.where(self.present[self.places], self.places, -1)
        return np.pad(rows, ((0, 0), (0, -rows.shape[1] % users)), constant_values=-1).reshape(-1, users)

    def describe(self, interval: float | None = None) -> list[str]:
        if self.file is None:
            return []
        names = ("drops", "users", "subcarriers", "rx", "tx")
        sizes = dict(zip(names, (*self.places.shape, *self.channels.shape[1:]), strict=True))
        if sizes["subcarriers"] == 1:
            del sizes["subcarriers"]
        shape, axes = list(sizes.values()), ", ".join(sizes)
        notes = [f"{self.name}: read with `axes={self.file.axes!r}` as {shape} [{axes}]", *self.file.notes]
        if self.times > 1 and interval:
            notes.append(f"each user is a sequence of {self.times:,} measurements, {1e3 * interval:g} ms apart")
        elif self.times > 1:
            notes.append(
                f"each of its {self.times:,} times is taken as a drop of its own, with no memory of the others"
            )
        return notes


def signatures_of(channels: np.ndarray) -> np.ndarray:
    """Three numbers for each of complex `channels` [rows, ...], as float32 [rows, 3]. A zero channel gets zeros.

    With u the channel's n entries at a mean power of 1, they are the two parts of Σ u·|u| / √n, the imaginary one
    without its sign, and n / Σ |u|⁴. So they outlast a change of scale, precision or port order, and a conjugation.
    Two unrelated channels agree on all three about once in 10¹² pairs, and a channel cannot be rebuilt from them.
    """
    rows = channels.reshape(len(channels), -1)
    step = max(1, _BLOCK_VALUES // rows.shape[1])
    return np.concatenate([_signatures(rows[at : at + step]) for at in range(0, len(rows), step)], dtype=np.float32)


def _signatures(rows: np.ndarray) -> np.ndarray:
    size = np.abs(rows).astype(np.float64)
    peak = size.max(-1, keepdims=True)
    blocked = peak[:, 0] == 0
    peak[blocked] = 1
    size /= peak
    square = size * size
    energy, fourth = square.sum(-1) + blocked, np.vecdot(square, square) + blocked
    root = np.sqrt(rows.shape[1])
    real, imaginary = (np.vecdot(part, size) / peak[:, 0] * root / energy for part in (rows.real, rows.imag))
    # arcsinh keeps the rounding of a large sum within the tolerance.
    parts = np.stack([np.arcsinh(real), np.arcsinh(np.abs(imaginary)), energy**2 / fourth / root**2], axis=-1)
    return parts * ~blocked[:, None]


def found_among(signatures: np.ndarray, known: np.ndarray) -> np.ndarray:
    """bool [rows]: which of `signatures` [rows, 3] are among the `known` ones [any, 3]."""
    keys, sought = known.sum(-1, dtype=float), signatures.sum(-1, dtype=float)
    order = np.argsort(keys)
    keys, known = keys[order], known[order]
    at, end = np.searchsorted(keys, sought - 3 * _TOLERANCE), np.searchsorted(keys, sought + 3 * _TOLERANCE, "right")
    found, open_rows = np.zeros(len(signatures), bool), np.flatnonzero(at < end)
    while len(open_rows):
        found[open_rows] = np.abs(known[at[open_rows]] - signatures[open_rows]).max(-1) <= _TOLERANCE
        at[open_rows] += 1
        open_rows = open_rows[~found[open_rows] & (at[open_rows] < end[open_rows])]
    return found
