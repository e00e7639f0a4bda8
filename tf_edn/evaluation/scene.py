"""The drops that an evaluation scores. Every scheme, SNR and budget sees the same ones."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from tf_edn.baselines.blocks import subband_layers
from tf_edn.baselines.rate import drop_rates
from tf_edn.channels.drops import ChannelSource, Drops
from tf_edn.channels.observe import observe
from tf_edn.config.schema import Config
from tf_edn.evaluation.interval import Interval, sum_rate_interval


@dataclass(frozen=True)
class Scene:
    channel: np.ndarray  # [drops, K, M, N] or [drops, K, F, M, N], divided by the noise amplitude
    estimate: np.ndarray  # the same shape
    analog: np.ndarray | None  # [drops, antennas, N]
    snr_db: float
    users: np.ndarray | None = None  # [drops, K], as in `Drops`
    subbands: int | None = None  # None in a narrowband system

    def rates(self, precoder: np.ndarray) -> np.ndarray:
        """Each user's rate on the true channel, [drops, K]."""
        return drop_rates(self.channel, precoder)

    def sum_rate(self, rates: np.ndarray) -> Interval:
        return sum_rate_interval(rates, self.users)

    def first(self, drops: int) -> Self:
        analog, users = (None if values is None else values[:drops] for values in (self.analog, self.users))
        return replace(self, channel=self.channel[:drops], estimate=self.estimate[:drops], analog=analog, users=users)

    def for_each_user(self, encode: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """`encode` of the estimates, [users, ...] to [drops, K, ...]. An estimate that repeats is encoded once."""
        distinct, position = self._distinct_estimates
        return encode(distinct)[position]

    def per_precoder(self, channel: np.ndarray) -> np.ndarray:
        """`channel` as one matrix for each user and precoder: in wideband, each subband's M strongest layers."""
        return channel if self.subbands is None else subband_layers(channel, self.subbands)

    @cached_property
    def truth(self) -> np.ndarray:
        """What a perfect report would tell, [drops, K, M, N] or [drops, S, K, M, N]."""
        return self.per_precoder(self.channel)

    @cached_property
    def _distinct_estimates(self) -> tuple[np.ndarray, np.ndarray]:
        first, position = np.unique(_first_equal(self.estimate), return_inverse=True)
        return self.estimate.reshape(-1, *self.estimate.shape[2:])[first], position.reshape(self.estimate.shape[:2])


def evaluation_rng(config: Config, purpose: str) -> np.random.Generator:
    """A random stream of its own for each purpose, apart from those of training."""
    return np.random.default_rng([config.seed, *f"evaluation {purpose}".encode()])


def draw_drops(config: Config, source: ChannelSource) -> Drops:
    return source.draw(evaluation_rng(config, "channels"), config.evaluation.drops)


def scene_at(config: Config, drops: Drops, snr_db: float) -> Scene:
    system = config.system
    channel, estimate = observe(drops.channel, snr_db, system.estimation_error, evaluation_rng(config, "estimates"))
    if not system.wideband:
        return Scene(channel, estimate, drops.analog, snr_db, drops.users)
    # Wideband searches are slow, so a channel that comes again keeps its estimate, and with it its report.
    estimate = estimate.reshape(-1, *estimate.shape[2:])[_first_equal(channel)].reshape(channel.shape)
    return Scene(channel, estimate, drops.analog, snr_db, drops.users, system.subbands)


def _first_equal(channels: np.ndarray) -> np.ndarray:
    """For each of `channels` [drops, K, ...], the place of the first one with the same values, [drops · K]."""
    first: dict[bytes, int] = {}
    rows = channels.reshape(-1, *channels.shape[2:])
    return np.array([first.setdefault(row.tobytes(), place) for place, row in enumerate(rows)])
