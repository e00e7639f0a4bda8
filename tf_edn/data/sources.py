"""The channels that a config trains and evaluates on."""

from dataclasses import dataclass

import numpy as np

from tf_edn.channels.drops import ChannelSource, Drops
from tf_edn.config import Config
from tf_edn.errors import InputError


@dataclass(frozen=True)
class Sources:
    train: ChannelSource
    held_out: ChannelSource
    scale: float | None
    notes: tuple[str, ...]


@dataclass(frozen=True)
class _Pool:
    rows: np.ndarray
    users: int

    def draw(self, rng: np.random.Generator, count: int) -> Drops:
        return Drops(self.rows[np.array([rng.choice(len(self.rows), self.users, replace=False) for _ in range(count)])])


def open_sources(config: Config, scale: float | None = None, split: bool = True) -> Sources:
    if config.data.path is None:
        if config.channel.model == "file":
            raise InputError(f"{config.name} takes its channels from a file: give one with --data")
        from tf_edn.channels.simulate import simulator

        return Sources(simulator(config), simulator(config), None, ())
    rows = np.load(config.data.path)
    amplitude = 10 ** (config.system.snr_db / 20)
    scale = scale or amplitude / float(np.sqrt(np.mean(np.abs(rows.astype(complex)) ** 2)))
    rows = (rows * (scale / amplitude)).astype(np.complex64)[np.random.default_rng(0).permutation(len(rows))]
    held, users = round(config.data.held_out * len(rows)), config.system.users
    return Sources(_Pool(rows[held:], users), _Pool(rows[:held] if split else rows, users), scale, ())
