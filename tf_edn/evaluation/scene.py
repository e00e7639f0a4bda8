"""The drops that an evaluation scores. Every scheme, SNR and budget sees the same ones."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from tf_edn.band import Band
from tf_edn.baselines.blocks import subband_layers
from tf_edn.baselines.rate import band_rates
from tf_edn.baselines.schemes import Format
from tf_edn.channels.drops import ChannelSource, Drops
from tf_edn.channels.observe import observe
from tf_edn.config.schema import Config
from tf_edn.evaluation.interval import Interval, interval, sum_rate_interval


@dataclass(frozen=True)
class Scene:
    channel: np.ndarray  # [drops, K, F, M, N], divided by the noise amplitude
    estimate: np.ndarray  # the same shape
    analog: np.ndarray | None  # [drops, 1, antennas, N], the same in every subband
    snr_db: float
    band: Band
    users: np.ndarray | None = None  # [drops, K], as in `Drops`
    cells: int | None = None  # if the drops are slots of so many independent cells, which take turns

    def rates(self, precoder: np.ndarray) -> np.ndarray:
        """Each user's rate on the true channel, [drops, K], under `precoder` [drops, S, K, N, L]."""
        return band_rates(self.channel, precoder, self.band)

    def sum_rate(self, rates: np.ndarray) -> Interval:
        if self.cells:
            return interval(rates.sum(-1).reshape(-1, self.cells).mean(0))
        return sum_rate_interval(rates, self.users)

    def compare(self, rates: dict[str, np.ndarray]) -> dict[str, dict[str, Any]]:
        """Each scheme's `sum_rate`, and the model's `gain` over each other one, paired by drop."""
        gains = {name: {"gain": self.sum_rate(rates["model"] - rates[name])} for name in rates if name != "model"}
        return {name: {"sum_rate": self.sum_rate(rates[name])} | gains.get(name, {}) for name in rates}

    def first(self, drops: int) -> Self:
        analog, users = (None if values is None else values[:drops] for values in (self.analog, self.users))
        return replace(self, channel=self.channel[:drops], estimate=self.estimate[:drops], analog=analog, users=users)

    def feed_back(self, form: Format) -> tuple[np.ndarray, float]:
        """What the base station learns, [drops, S, K, L, N], and the mean bits of a report."""
        estimates, position = self.distinct
        seen, bits = form.feed_back(estimates)
        return seen[position].swapaxes(1, 2), float(bits[position].mean())

    @cached_property
    def truth(self) -> np.ndarray:
        """What a perfect report would tell: each subband's strongest layers, [drops, S, K, M, N]."""
        return subband_layers(self.channel, self.band)

    @cached_property
    def measured(self) -> np.ndarray:
        """The same of the estimates, which is what a report without a limit on its bits would tell."""
        return subband_layers(self.estimate, self.band)

    @cached_property
    def distinct(self) -> tuple[np.ndarray, np.ndarray]:
        """Each estimate once, [users, F, M, N], and which of them is in each place, [drops, K]."""
        first, position = np.unique(_first_equal(self.estimate), return_inverse=True)
        return self.estimate.reshape(-1, *self.estimate.shape[2:])[first], position.reshape(self.estimate.shape[:2])


def evaluation_rng(config: Config, purpose: str) -> np.random.Generator:
    """A random stream of its own for each purpose, apart from those of training."""
    return np.random.default_rng([config.seed, *f"evaluation {purpose}".encode()])


def draw_drops(config: Config, source: ChannelSource) -> Drops:
    return source.draw(evaluation_rng(config, "channels"), config.evaluation.drops)


def scene_at(config: Config, drops: Drops, snr_db: float) -> Scene:
    """Encoders are slow, so a channel that comes again keeps its estimate, and with it its report."""
    system = config.system
    channel, estimate = observe(drops.full, snr_db, system.estimation_error, evaluation_rng(config, "estimates"))
    estimate = estimate.reshape(-1, *estimate.shape[2:])[_first_equal(channel)].reshape(channel.shape)
    return Scene(
        channel, estimate, None if drops.analog is None else drops.analog[:, None], snr_db, system.grid, drops.users
    )


def cell_count(config: Config) -> int:
    """The cells whose users are followed over many slots, which costs far more than a drop."""
    return max(4, config.evaluation.drops // 16)


def _first_equal(channels: np.ndarray) -> np.ndarray:
    """For each of `channels` [drops, K, ...], the place of the first one with the same values, [drops · K]."""
    first: dict[bytes, int] = {}
    rows = channels.reshape(-1, *channels.shape[2:])
    return np.array([first.setdefault(row.tobytes(), place) for place, row in enumerate(rows)])
