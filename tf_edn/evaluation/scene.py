"""The drops that an evaluation scores. Every scheme, SNR and budget sees the same ones."""

from dataclasses import dataclass

import numpy as np

from tf_edn import limits
from tf_edn.channels.drops import ChannelSource, Drops
from tf_edn.channels.observe import observe
from tf_edn.config.schema import Config
from tf_edn.errors import InputError


@dataclass(frozen=True)
class Scene:
    channel: np.ndarray  # [drops, K, M, N], divided by the noise amplitude
    estimate: np.ndarray  # [drops, K, M, N]
    analog: np.ndarray | None  # [drops, antennas, N]
    snr_db: float


def evaluation_rng(config: Config, purpose: str) -> np.random.Generator:
    """A random stream of its own for each purpose, apart from those of training."""
    return np.random.default_rng([config.seed, *f"evaluation {purpose}".encode()])


def check_size(config: Config) -> None:
    """Refuse an evaluation whose drops would not fit in memory together."""
    system = config.system
    streams = system.users * system.user_antennas
    per_drop = streams * max(system.array.antennas, streams) + system.hybrid * system.array.antennas * system.ports
    most = limits.MAX_EVALUATION_VALUES // per_drop
    if config.evaluation.drops > most:
        raise InputError(f"evaluation.drops can be at most {most} for a system of this size")


def draw_drops(config: Config, source: ChannelSource) -> Drops:
    check_size(config)
    return source.draw(evaluation_rng(config, "channels"), config.evaluation.drops)


def scene_at(config: Config, drops: Drops, snr_db: float) -> Scene:
    rng = evaluation_rng(config, "estimates")
    return Scene(*observe(drops.channel, snr_db, config.system.estimation_error, rng), drops.analog, snr_db)
