"""The drops that an evaluation scores. Every scheme, SNR and budget sees the same ones."""

from dataclasses import dataclass

import numpy as np

from tf_edn.channels.drops import ChannelSource, Drops
from tf_edn.channels.observe import observe
from tf_edn.config.schema import Config


@dataclass(frozen=True)
class Scene:
    channel: np.ndarray  # [drops, K, M, N], divided by the noise amplitude
    estimate: np.ndarray  # [drops, K, M, N]
    analog: np.ndarray | None  # [drops, antennas, N]
    snr_db: float


def evaluation_rng(config: Config, purpose: str) -> np.random.Generator:
    """A random stream of its own for each purpose, apart from those of training."""
    return np.random.default_rng([config.seed, *f"evaluation {purpose}".encode()])


def draw_drops(config: Config, source: ChannelSource) -> Drops:
    return source.draw(evaluation_rng(config, "channels"), config.evaluation.drops)


def scene_at(config: Config, drops: Drops, snr_db: float) -> Scene:
    rng = evaluation_rng(config, "estimates")
    return Scene(*observe(drops.channel, snr_db, config.system.estimation_error, rng), drops.analog, snr_db)
