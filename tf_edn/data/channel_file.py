"""Moved to `tf_edn.data.reading`. This keeps the folded form for its remaining callers."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tf_edn.data import reading
from tf_edn.data.reading.channel_file import fold, load_channels

__all__ = ["ChannelFile", "load_channels", "read_channel_file"]


@dataclass(frozen=True)
class ChannelFile:
    channels: np.ndarray
    gains: np.ndarray
    scenes: np.ndarray
    key: str
    axes: tuple[str, ...]
    notes: tuple[str, ...]
    mean_gain: float


def read_channel_file(*arguments: Any, **options: Any) -> ChannelFile:
    file = reading.read_channel_file(*arguments, **options)
    drop, time, subcarrier = file.folded_order.T
    channels, gains = fold(file, np.arange(file.gains.shape[1])), file.gains[drop, :, time, subcarrier]
    return ChannelFile(
        channels, gains, drop.astype(int), file.key, tuple(file.axes.split(",")), file.notes, file.mean_gain
    )
