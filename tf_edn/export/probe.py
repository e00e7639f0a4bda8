"""The drops that exported files are tried on."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from tf_edn.baselines.rate import sum_rate
from tf_edn.channels.drops import ChannelSource, random_stream
from tf_edn.channels.observe import observe
from tf_edn.config import Config
from tf_edn.evaluation.fidelity import sgcs
from tf_edn.ops.algebra import pack
from tf_edn.ops.alignment import aligned_squared_error
from tf_edn.runtime.graph import CHANNELS_PER_RUN
from tf_edn.runtime.runners import Arrays, Runner

_LEAST_DROPS = 8


@dataclass(frozen=True)
class Probe:
    channel: np.ndarray  # complex [drops, K, M, N], or [drops, K, F, M, N] in wideband
    estimate: np.ndarray  # the same
    analog: np.ndarray | None  # complex [drops, antennas, N]
    width: int  # the indices per user that the base station takes
    subbands: int = 1

    @classmethod
    def draw(cls, config: Config, source: ChannelSource, reports: int, width: int) -> Self:
        """As many drops as hold `reports`. A wideband report costs more and tells more, so it counts as several."""
        system, rng = config.system, random_stream(config, "export")
        drops = source.draw(rng, max(_LEAST_DROPS, reports // min(system.subbands, 8) // system.users))
        channel, estimate = observe(drops.channel, system.snr_db, system.estimation_error, rng)
        return cls(channel, estimate, drops.analog, width, system.subbands)

    @property
    def wideband(self) -> bool:
        return self.channel.ndim == 5

    @property
    def encoder_inputs(self) -> np.ndarray:
        """Every user's estimate, [drops * K, ..., 2]."""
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
        precoder = self._with_sample_axis(from_pairs(outputs["precoder"]))
        return float(np.mean(sum_rate(self._by_subband(self.channel), precoder)))

    def similarity(self, outputs: Arrays) -> float:
        """The SGCS of the decoded channels, against each subband's strongest direction."""
        samples, decoded = self._by_subband(self.channel).swapaxes(2, 3), from_pairs(outputs["channel"])
        return sgcs(samples.reshape(*decoded.shape[:-2], -1, decoded.shape[-1]), decoded)

    def misfit(self, outputs: Arrays) -> np.ndarray:
        """The NMSE of each decoded report against what was encoded, [drops, K]."""
        estimate = self._by_subband(self.estimate)
        decoded = np.broadcast_to(self._with_sample_axis(from_pairs(outputs["channel"])), estimate.shape)
        rows, reference = (pack(values.reshape(-1, *values.shape[-2:])) for values in (decoded, estimate))
        error = aligned_squared_error(rows, reference).numpy().reshape(estimate.shape[:-2]).sum((1, 2))
        return error / np.maximum(np.sum(np.abs(estimate) ** 2, axis=(1, 2, 4, 5)), 1e-20)

    def _by_subband(self, channel: np.ndarray) -> np.ndarray:
        """[drops, S, F / S, K, M, N], with S = F = 1 in narrowband."""
        return np.moveaxis(channel.reshape(*channel.shape[:2], self.subbands, -1, *channel.shape[-2:]), 1, 3)

    def _with_sample_axis(self, output: np.ndarray) -> np.ndarray:
        return output.reshape(len(output), self.subbands, 1, *output.shape[-3:])


def to_pairs(values: np.ndarray) -> np.ndarray:
    """Complex [...] to float32 [..., 2]."""
    return np.stack([values.real, values.imag], axis=-1, dtype=np.float32)


def from_pairs(pairs: np.ndarray) -> np.ndarray:
    return pairs[..., 0] + 1j * pairs[..., 1]
