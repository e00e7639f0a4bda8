"""The channel models as sources of drops."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tf_edn.channels.analog import fixed_analog, focus
from tf_edn.channels.drops import ChannelSource, Drops
from tf_edn.channels.near_field import draw_positions, locate, near_field_channel
from tf_edn.channels.sparse import draw_sparse
from tf_edn.config.registry import OWN_CHANNEL_MODELS, channel_model
from tf_edn.config.schema import Config
from tf_edn.errors import InputError


def through_analog(channel: np.ndarray, analog: np.ndarray | None) -> Drops:
    """Drops of `channel` [drops, K, M, antennas] behind `analog` [antennas, N] or [drops, antennas, N], if any."""
    if analog is None:
        return Drops(channel)
    drops, users, user_antennas, antennas = channel.shape
    effective = channel.reshape(drops, users * user_antennas, antennas) @ analog
    return Drops(
        effective.reshape(drops, users, user_antennas, analog.shape[-1]),
        np.broadcast_to(analog, (drops, *analog.shape[-2:])),
    )


@dataclass(frozen=True)
class SparseSource:
    config: Config

    def draw(self, rng: np.random.Generator, count: int) -> Drops:
        return through_analog(draw_sparse(self.config, rng, count), fixed_analog(self.config))


@dataclass(frozen=True)
class NearFieldSource:
    config: Config

    def draw(self, rng: np.random.Generator, count: int) -> Drops:
        system, model = self.config.system, self.config.channel.near_field
        positions = draw_positions(self.config, rng, count)
        channel = near_field_channel(self.config, positions, rng)
        if system.beamforming != "near-hybrid":
            return through_analog(channel, fixed_analog(self.config))
        return through_analog(channel, focus(locate(positions, model, rng), system.array.antennas, model).matrix())


MODELS: dict[str, Callable[[Config], ChannelSource]] = {"sparse": SparseSource, "near-field": NearFieldSource}


def simulator(config: Config) -> ChannelSource:
    """The source of a config whose channels are drawn as they are needed. `tf_edn.ChannelSet` opens any config's."""
    name = config.channel.model
    if name in MODELS:
        return MODELS[name](config)
    if name in OWN_CHANNEL_MODELS:
        raise InputError(f"{config.name!r} takes its channels from a file or pool: open it with tf_edn.ChannelSet")
    return channel_model(name)(config)
