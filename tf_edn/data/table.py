"""A finite set of channels in memory, however it was stored."""

import hashlib
import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from tf_edn.data.marks import marks_of
from tf_edn.data.reading import ChannelFile, Sizes, read_channel_file
from tf_edn.data.reading.opening import Source

# What `data.path` says of channels that were given as an array.
ARRAY = "<array>"


@dataclass(frozen=True, eq=False)
class ChannelTable:
    """A row is what one user would encode. The stored drops, with each time sample as another, are `places`."""

    name: str
    channels: np.ndarray  # complex [rows, rx, tx], or [rows, F, rx, tx] for a wideband system
    present: np.ndarray  # bool [rows], false where a user is blocked
    places: np.ndarray  # int [samples, stored users]: rows
    scenes: np.ndarray  # int [samples]: samples with one number show the same users
    mean_gain: float | None  # the raw mean of |h|², or None if the channels were simulated at 0 dB
    unit: float = 1.0  # `channels` over the raw values
    file: ChannelFile | None = None
    # Of a prepared dataset:
    reserved: np.ndarray | None = None  # bool [rows], its test split
    split_for: tuple[int, float] | None = None  # the system.users and data.held_out that gave that split
    analog: np.ndarray | None = None  # complex64 [samples, antennas, N]

    @classmethod
    def read(cls, source: Source, sizes: Sizes, reading: dict[str, Any]) -> Self:
        """A file, folder or array, with `reading` as the arguments of `read_channel_file`."""
        key, axes, conjugate, offset = (reading.get(name) for name in ("key", "axes", "conjugate", "offset"))
        file = read_channel_file(source, key, axes, bool(conjugate), offset, sizes)
        name = Path(source).name if isinstance(source, str | os.PathLike) else ARRAY
        return cls.of(name, file, wideband=sizes.subcarriers is not None)

    @classmethod
    def of(cls, name: str, file: ChannelFile, wideband: bool) -> Self:
        """Without a copy. A narrowband system takes each subcarrier as a further sample of the same users."""
        if wideband:
            present = file.gains.any(axis=-1)
            drops, users, times = present.shape
            places = np.arange(present.size).reshape(present.shape).swapaxes(1, 2).reshape(-1, users)
            scenes = np.arange(drops).repeat(times)
        else:
            present = file.gains > 0
            scenes, time, subcarrier = file.folded_order.T
            places = np.arange(present.size).reshape(present.shape)[scenes, :, time, subcarrier]
        channels = file.channels.reshape(present.size, *file.channels.shape[present.ndim :])
        return cls(name, channels, present.ravel(), places, scenes.astype(int), file.mean_gain, file=file)

    def fits(self, sizes: Sizes) -> bool:
        *band, rx, tx = self.channels.shape[1:]
        return rx == sizes.rx and tx in sizes.tx and band == ([sizes.subcarriers] if sizes.subcarriers else [])

    @cached_property
    def owners(self) -> np.ndarray:
        """int [rows]: the number of the user that each row is a sample of."""
        owners, stored = np.empty(self.places.size, int), self.places.shape[1]
        owners[self.places] = self.scenes[:, None] * stored + np.arange(stored)
        return owners

    @cached_property
    def fingerprint(self) -> str:
        """The same for the same channels, wherever and under whatever name they are kept."""
        return hashlib.sha256(self.channels.reshape(-1).view(np.uint8).data).hexdigest()

    @cached_property
    def marks(self) -> np.ndarray:
        """float32 [rows, 3], by which each channel is known again."""
        return marks_of(self.channels)

    def same_users(self, rows: np.ndarray) -> np.ndarray:
        """bool [rows]: every sample of the users that have one in `rows`, which are indices or flags."""
        return np.isin(self.owners, self.owners[rows])

    def in_order(self, users: int) -> np.ndarray:
        """Every row once, as [drops, users]. Each sample fills whole drops, with -1 for a blocked user or a gap."""
        rows = np.where(self.present[self.places], self.places, -1)
        return np.pad(rows, ((0, 0), (0, -rows.shape[1] % users)), constant_values=-1).reshape(-1, users)

    def describe(self) -> list[str]:
        if self.file is None:
            return []
        axes = "drops, users, " + "subcarriers, " * (self.channels.ndim == 4) + "rx, tx"
        shape = [*self.places.shape, *self.channels.shape[1:]]
        return [f"{self.name}: read with `axes={self.file.axes!r}` as {shape} [{axes}]", *self.file.notes]
