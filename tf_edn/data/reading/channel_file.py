"""Channels as they were read, and the room that they are kept in."""

import math
import shutil
import tempfile
import weakref
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tf_edn.data.reading.layout import Layout
from tf_edn.errors import InputError

IN_MEMORY_BYTES = 1 << 28
_SAMPLED_VALUES = 1 << 21


@dataclass(frozen=True)
class ChannelFile:
    """The channels of a file, a folder or an array, in their own precision and scale.

    A packet is one user's channel at one time, and a sample is a packet's [rx, tx] matrix at one subcarrier.
    A missing sample is zero, whether its user is blocked or its measurement was lost.
    """

    channels: np.ndarray  # complex [drops, users, times, subcarriers, rx, tx]
    gains: np.ndarray  # float64 [drops, users, times, subcarriers]: each sample's mean of |h|²
    folded_order: np.ndarray  # int [snapshots, 3]: the (drop, time, subcarrier) of each of `load_channels`' drops
    key: str
    layout: Layout
    notes: tuple[str, ...]
    conjugated: bool = False
    lost: int = 0  # the packets that are missing although they were not stored as zeros
    stored: "ChannelFile | None" = None  # the same before its subcarriers were changed, if they were

    @property
    def axes(self) -> str:
        """The `axes` that read the source this way."""
        return str(self.layout)

    @property
    def mean_gain(self) -> float:
        return float(self.gains.sum() / np.count_nonzero(self.gains))

    def packets(self, count: int) -> np.ndarray:
        """Up to `count` from all over the file, as complex [packets, subcarriers, rx · tx] with a mean |h|² of 1."""
        gains = self.gains.reshape(-1, self.gains.shape[-1])
        channels = self.channels.reshape(*gains.shape, -1)
        chosen = _spread(gains, min(count, max(8, _SAMPLED_VALUES // channels[0].size)))
        return channels[chosen] / np.sqrt(gains[chosen].mean(axis=1))[:, None, None]

    def users(self, count: int) -> np.ndarray:
        """The strongest sample of each of up to `count` users, as complex [users, rx, tx] with a mean |h|² of 1."""
        gains = self.gains.reshape(math.prod(self.gains.shape[:2]), -1)
        chosen = _spread(gains, count)
        at = chosen, gains[chosen].argmax(axis=1)
        return self.channels.reshape(*gains.shape, *self.channels.shape[-2:])[at] / np.sqrt(gains[at])[:, None, None]


def _spread(gains: np.ndarray, count: int) -> np.ndarray:
    present = np.flatnonzero(gains.any(axis=1))
    return present[np.linspace(0, len(present) - 1, min(count, len(present))).astype(int)]


def gains_of(channels: np.ndarray) -> np.ndarray:
    """The mean of |h|² over the last two axes of contiguous `channels`, in double precision."""
    parts = channels.view(channels.real.dtype)
    return np.einsum("...ij,...ij->...", parts, parts, dtype=np.float64) / math.prod(channels.shape[-2:])


def allocate(shape: tuple[int, ...], dtype: np.dtype) -> Callable[[], np.ndarray]:
    """Room to fill in pieces: in memory if it is small, or else in a nameless temporary file.

    Each call of the result maps the file afresh, so that what was written leaves memory with the map.
    """
    size, folder = math.prod(shape) * dtype.itemsize, tempfile.gettempdir()
    if size <= IN_MEMORY_BYTES:
        return np.empty(shape, dtype).view
    # Writing through a map to a full disk would kill the process without a message.
    if shutil.disk_usage(folder).free < size:
        raise InputError(f"its working copy needs {size:,} bytes in {folder}: set TMPDIR to a folder with room")
    file = tempfile.TemporaryFile()  # noqa: SIM115

    def view() -> np.ndarray:
        return np.asarray(np.memmap(file, dtype, "r+", shape=shape))

    weakref.finalize(view, file.close)
    file.truncate(size)
    return view
