"""A share of a TR 38.901 pool as a source of drops on several carriers, and of moving users."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from tf_edn.band import Band
from tf_edn.channels.analog import fixed_analog
from tf_edn.channels.drops import ChannelSource, Drops
from tf_edn.channels.rays import Rays
from tf_edn.channels.simulate import through_analog
from tf_edn.channels.tr38901 import channels_of, ray_pool
from tf_edn.config.schema import Carrier, Config
from tf_edn.config.tr38901 import Tr38901
from tf_edn.errors import InputError

_USERS_FOR_MEAN_GAIN = 1024


class _Lot(NamedTuple):
    settings: Tr38901
    band: Band | None
    rays: Rays
    users: np.ndarray  # those that may be drawn
    factor: float


@dataclass(frozen=True, eq=False)
class PoolSource:
    """The `users` of the config's pool. Given `carriers`, each call draws on one of those in place of the system's."""

    config: Config
    at_rest: ChannelSource  # their channels on the system's band, worked out once
    users: np.ndarray
    factor: float  # from `channels_of` to an SNR of 0 dB
    carriers: tuple[Carrier, ...] = ()
    _pools: dict[str, Rays] = field(default_factory=dict)
    _lots: dict[Carrier | None, _Lot] = field(default_factory=dict)

    def draw(self, rng: np.random.Generator, count: int) -> Drops:
        if not self.carriers:
            return self.at_rest.draw(rng, count)
        lot, size = self._pick(rng), self.config.system.users
        users = np.array([_distinct(rng, lot.users, size) for _ in range(count)], int).reshape(count, size)
        channel = self._channels(lot, users.ravel())
        return self._drops(lot, channel.reshape(*users.shape, *channel.shape[2:]), users)

    def sequences(
        self, rng: np.random.Generator, count: int, times: np.ndarray, speeds: np.ndarray | None = None
    ) -> Drops:
        lot, times = self._pick(rng), np.asarray(times, float)
        users, settings = _distinct(rng, lot.users, count), lot.settings
        if speeds is None:
            indoor = lot.rays.users["indoor"][users]
            speeds = np.where(indoor, settings.indoor_speed_kmh, settings.outdoor_speed_kmh) / 3.6
        if times.ndim != 1 or np.shape(speeds) not in ((), (count,)) or not np.isfinite(np.append(times, speeds)).all():
            raise InputError(f"a sequence needs finite times [T] and speeds [{count}]")
        turned = np.outer(rng.choice([-1, 1], count) * speeds / settings.turn_radius, times)
        place = settings.turn_radius * np.exp(2j * np.pi * rng.random((count, 1))) * np.expm1(1j * turned)
        channel = self._channels(lot, users, np.stack([place.real, place.imag, 0 * turned], -1))
        return self._drops(lot, channel.swapaxes(0, 1), np.broadcast_to(users, (len(times), count)))

    def _channels(self, lot: _Lot, users: np.ndarray, moved: np.ndarray | None = None) -> np.ndarray:
        system = self.config.system
        channel = channels_of(lot.rays[users], lot.settings, system, (lot.band or system.grid).samples, moved)
        channel *= np.float32(lot.factor)
        return channel

    def _drops(self, lot: _Lot, channel: np.ndarray, users: np.ndarray) -> Drops:
        channel = channel if self.config.system.wideband else channel[:, :, 0]
        return replace(through_analog(channel, fixed_analog(self.config)), users=users, band=lot.band)

    def _pick(self, rng: np.random.Generator) -> _Lot:
        carrier = self.carriers[rng.integers(len(self.carriers))] if self.carriers else None
        if carrier not in self._lots:
            self._lots[carrier] = self._lot(carrier)
        return self._lots[carrier]

    def _lot(self, carrier: Carrier | None) -> _Lot:
        own, system = self.config.channel.tr38901, self.config.system
        settings = carrier.tr38901 if carrier else own
        if settings.recipe not in self._pools:
            self._pools[settings.recipe] = ray_pool(settings)
        rays = self._pools[settings.recipe]
        if carrier is None:
            return _Lot(own, None, rays, self.users, self.factor)
        if settings.path_loss:
            gain = 10 ** (system.snr_db / 10)
        else:
            gain = float(np.mean(np.abs(channels_of(rays[:_USERS_FOR_MEAN_GAIN], settings, system, 1)) ** 2))
        users = self.users if settings.recipe == own.recipe else np.arange(len(rays))
        return _Lot(settings, carrier.band.grid, rays, users, gain**-0.5)


def _distinct(rng: np.random.Generator, users: np.ndarray, count: int) -> np.ndarray:
    if count > len(users):
        raise InputError(f"{count} users were asked of a share that has {len(users)}: raise channel.tr38901.users")
    return rng.choice(users, count, replace=False)
