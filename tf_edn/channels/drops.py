"""What every source of channels hands out."""

import math
import zlib
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np

from tf_edn.band import Band
from tf_edn.config import Config


@dataclass(frozen=True)
class Drops:
    """Channels at an SNR of 0 dB. In hybrid systems they are the effective ones."""

    channel: np.ndarray  # complex64 [drops, K, M, N], or [drops, K, F, M, N] in a wideband system
    analog: np.ndarray | None = None  # complex64 [drops, antennas, N]
    users: np.ndarray | None = None  # int [drops, K]: which user of a finite set each is. None if all are new
    band: Band | None = None  # the carrier of these drops, where it is not the system's

    @property
    def full(self) -> np.ndarray:
        """The channel with every axis, [drops, K, F, M, N], where F = 1 in narrowband."""
        shape = self.channel.shape
        return self.channel.reshape(*shape[:2], math.prod(shape[2:-2]), *shape[-2:])


class ChannelSource(Protocol):
    def draw(self, rng: np.random.Generator, count: int) -> Drops:
        """`count` drops that depend on `rng` alone."""
        ...


@runtime_checkable
class SequenceSource(Protocol):
    def sequences(
        self, rng: np.random.Generator, count: int, times: np.ndarray, speeds: np.ndarray | None = None
    ) -> Drops:
        """`count` moving users at `times` [T] in seconds. Each instant is a drop, so `full` is [T, count, F, M, N].

        `speeds` [count] are in metres a second, and by default the users' own. Recorded channels refuse other speeds.
        """
        ...


def random_stream(config: Config, purpose: str, step: int = 0) -> np.random.Generator:
    """A generator that is independent of every other purpose and step."""
    return np.random.default_rng([config.seed, zlib.crc32(purpose.encode()), step])
