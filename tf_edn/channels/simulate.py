"""The channel models as sources of drops."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tf_edn.channels.analog import fixed_analog, focus
from tf_edn.channels.drops import ChannelSource, Drops
from tf_edn.channels.near_field import draw_positions, locate, near_field_channel
from tf_edn.channels.sparse import draw_sparse
from tf_edn.config.registry import CHANNEL_MODELS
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


@dataclass(frozen=True)
class CheckedSource:
    """A channel model from outside the package. Its `draw` may return the channel alone, at the antennas."""

    config: Config
    source: ChannelSource

    def draw(self, rng: np.random.Generator, count: int) -> Drops:
        system, name = self.config.system, f"the channel model {self.config.channel.model!r}"
        drawn: Any = self.source.draw(rng, count)
        drops = drawn if isinstance(drawn, Drops) else Drops(drawn)
        channel = np.asarray(drops.channel)
        width = system.array.antennas if drops.analog is None else system.ports
        shape = (count, system.users, *system.channel_shape[:-1], width)
        if channel.shape != shape or not np.issubdtype(channel.dtype, np.number):
            raise InputError(f"{name} should draw complex {list(shape)}, got {channel.dtype} {list(channel.shape)}")
        if not np.isfinite(channel).all():
            raise InputError(f"{name} drew NaN or infinity")
        channel = channel.astype(np.complex64, copy=False)
        if drops.analog is None:
            return replace(through_analog(channel, fixed_analog(self.config)), users=drops.users)
        if not system.hybrid or np.shape(drops.analog) != (count, system.array.antennas, system.ports):
            raise InputError(f"{name} should draw analog matrices only for a hybrid array, as [drops, antennas, N]")
        return Drops(channel, np.asarray(drops.analog, np.complex64), drops.users)


MODELS: dict[str, Callable[[Config], ChannelSource]] = {"sparse": SparseSource, "near-field": NearFieldSource}


def simulator(config: Config) -> ChannelSource:
    """The source of a config whose channels are drawn as they are needed. `tf_edn.ChannelSet` opens any config's."""
    name = config.channel.model
    if name in MODELS:
        return MODELS[name](config)
    if name in CHANNEL_MODELS.own:
        raise InputError(f"{config.name!r} takes its channels from a file or pool: open it with tf_edn.ChannelSet")
    return CheckedSource(config, CHANNEL_MODELS.factory(name)(config))
