"""What every source of channels hands out."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np


@dataclass(frozen=True)
class Drops:
    """Channels at an SNR of 0 dB. In hybrid systems they are the effective ones."""

    channel: np.ndarray  # complex64 [drops, K, M, N], or [drops, K, F, M, N] in a wideband system
    analog: np.ndarray | None = None  # complex64 [drops, antennas, N]
    users: np.ndarray | None = None  # int [drops, K]: which user of a finite set each is. None if all are new


class ChannelSource(Protocol):
    def draw(self, rng: np.random.Generator, count: int) -> Drops:
        """`count` drops that depend on `rng` alone."""
        ...
