"""The drops that exported files are tried on."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from tf_edn.baselines.rate import sum_rate
from tf_edn.channels.drops import ChannelSource
from tf_edn.channels.observe import observe
from tf_edn.config import Config
from tf_edn.data.pipeline import random_stream
from tf_edn.export.graphs import Arrays
from tf_edn.export.runners import Runner
from tf_edn.runtime.graph import CHANNELS_PER_RUN


@dataclass(frozen=True)
class Probe:
    channel: np.ndarray  # complex [drops, K, M, N]
    estimate: np.ndarray  # complex [drops, K, M, N]
    analog: np.ndarray | None  # complex [drops, antennas, N]
    width: int  # the indices per user that the base station takes

    @classmethod
    def draw(cls, config: Config, source: ChannelSource, reports: int, width: int) -> Self:
        rng = random_stream(config, "export")
        drops = source.draw(rng, max(8, reports // config.system.users))
        channel, estimate = observe(drops.channel, config.system.snr_db, config.system.estimation_error, rng)
        return cls(channel, estimate, drops.analog, width)

    @property
    def encoder_inputs(self) -> np.ndarray:
        """Every user's estimate, [drops * K, M, N, 2]."""
        return to_pairs(self.estimate.reshape(-1, *self.estimate.shape[2:]))

    def encode(self, encoder: Runner) -> np.ndarray:
        """Every user's indices, zero-padded to [drops, K, width]."""
        drops, users = self.estimate.shape[:2]
        parts = np.array_split(self.encoder_inputs, -(-drops * users // CHANNELS_PER_RUN))
        indices = np.concatenate([encoder({"channel": part})["indices"] for part in parts])
        return np.pad(indices, [(0, 0), (0, self.width - indices.shape[-1])]).reshape(drops, users, self.width)

    def feeds(self, indices: np.ndarray, budget: int | np.ndarray) -> Arrays:
        """The base station's inputs for `indices` [drops, K, width], at one `budget` or one for each user."""
        users = indices.shape[:2]
        feeds = {"indices": indices, "budget": np.full(users, budget, np.int32), "served": np.ones(users, np.float32)}
        return feeds if self.analog is None else feeds | {"analog": to_pairs(self.analog)}

    def mean_rate(self, outputs: Arrays) -> float:
        """The sum rate of the base station's `outputs` on the true channels."""
        return float(np.mean(sum_rate(self.channel, from_pairs(outputs["precoder"]))))


def to_pairs(values: np.ndarray) -> np.ndarray:
    """Complex [...] to float32 [..., 2]."""
    return np.stack([values.real, values.imag], axis=-1, dtype=np.float32)


def from_pairs(pairs: np.ndarray) -> np.ndarray:
    return pairs[..., 0] + 1j * pairs[..., 1]
