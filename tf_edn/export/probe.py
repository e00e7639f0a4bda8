"""The drops that exported files are tried on."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from tf_edn.baselines.fidelity import sgcs
from tf_edn.baselines.rate import user_rates
from tf_edn.channels.drops import ChannelSource, random_stream
from tf_edn.channels.observe import observe
from tf_edn.config import Config
from tf_edn.config.system import System
from tf_edn.ops.algebra import pack
from tf_edn.ops.alignment import aligned_squared_error
from tf_edn.runtime.graph import CHANNELS_PER_RUN
from tf_edn.runtime.runners import Arrays, Runner

_LEAST_DROPS = 8


@dataclass(frozen=True)
class Probe:
    channel: np.ndarray  # complex [drops, K, F, M, N]
    estimate: np.ndarray  # the same
    analog: np.ndarray | None  # complex [drops, antennas, N]
    width: int  # the indices per user that the base station takes
    system: System

    @classmethod
    def draw(cls, config: Config, source: ChannelSource, reports: int, width: int) -> Self:
        """As many drops as hold `reports`. A wideband report costs more and tells more, so it counts as several."""
        system, rng = config.system, random_stream(config, "export")
        drops = source.draw(rng, max(_LEAST_DROPS, reports // min(system.subbands, 8) // system.users))
        channel, estimate = observe(drops.full, system.snr_db, system.estimation_error, rng)
        return cls(channel, estimate, drops.analog, width, system)

    @property
    def encoder_inputs(self) -> np.ndarray:
        """Every user's estimate, [drops * K, ..., 2]."""
        return to_pairs(self.estimate.reshape(-1, *self.system.channel_shape))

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
        return float(user_rates(self.channel.swapaxes(1, 2), self._by_sample(outputs["precoder"])).sum(-1).mean())

    def similarity(self, outputs: Arrays) -> float:
        """The SGCS of the decoded channels, against each subband's strongest direction."""
        decoded, subbands = (
            self._by_subband(outputs["channel"]),
            np.split(self.channel, self.system.grid.edges[1:-1], 2),
        )
        rows = [samples.reshape(*samples.shape[:2], -1, samples.shape[-1]) for samples in subbands]
        return float(np.mean([sgcs(true, decoded[:, at]) for at, true in enumerate(rows)]))

    def misfit(self, outputs: Arrays) -> np.ndarray:
        """The NMSE of each decoded report against what was encoded, [drops, K]."""
        error = aligned_squared_error(pack(self._by_sample(outputs["channel"]).swapaxes(1, 2)), pack(self.estimate))
        return error.numpy().sum(2) / np.maximum(np.sum(np.abs(self.estimate) ** 2, axis=(2, 3, 4)), 1e-20)

    def _by_subband(self, pairs: np.ndarray) -> np.ndarray:
        """One of the base station's outputs as complex [drops, S, K, rows, columns]."""
        return from_pairs(pairs.reshape(len(pairs), self.system.subbands, *pairs.shape[-4:]))

    def _by_sample(self, pairs: np.ndarray) -> np.ndarray:
        return self._by_subband(pairs)[:, self.system.grid.subband_of]


def to_pairs(values: np.ndarray) -> np.ndarray:
    """Complex [...] to float32 [..., 2]."""
    return np.stack([values.real, values.imag], axis=-1, dtype=np.float32)


def from_pairs(pairs: np.ndarray) -> np.ndarray:
    return pairs[..., 0] + 1j * pairs[..., 1]
