"""A user's file as a source of drops."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tf_edn.channels.analog import fixed_analog
from tf_edn.channels.drops import Drops
from tf_edn.config import Config
from tf_edn.data.axes import Sizes
from tf_edn.data.channel_file import ChannelFile, read_channel_file
from tf_edn.data.scaling import behind_analog, choose_scale, scaled
from tf_edn.data.split import Share, split_users
from tf_edn.errors import InputError


@dataclass(frozen=True)
class FileSource:
    channels: np.ndarray  # complex [rows, rx, tx], as stored
    share: Share
    factor: float  # from stored values to an SNR of 0 dB
    analog: np.ndarray | None = None  # complex64 [antennas, N], or [stored drops, antennas, N]

    def draw(self, rng: np.random.Generator, count: int) -> Drops:
        rows = self.share.pick(rng, count)
        channel = self.scaled(rows)
        if self.analog is None:
            return Drops(channel)
        if self.analog.ndim == 3:
            return Drops(channel, self.analog[rows[:, 0] // rows.shape[1]])
        return Drops(behind_analog(channel, self.analog), np.broadcast_to(self.analog, (count, *self.analog.shape)))

    def scaled(self, rows: np.ndarray) -> np.ndarray:
        return scaled(self.channels[rows], self.factor)


def open_file(
    config: Config, scale: float | None, split: bool
) -> tuple[FileSource, FileSource, float, tuple[str, ...]]:
    """The training and held-out sources of config.data.path, its scale, and notes on how it was read."""
    data, system = config.data, config.system
    if system.beamforming == "near-hybrid":
        raise InputError(
            "near-hybrid needs each drop's user positions, which a channel file lacks: "
            "leave out --data, or use digital or far-hybrid beamforming"
        )
    path = Path(str(data.path))
    file = read_channel_file(path, data.key, data.axes, data.conjugate, data.offset, expected_sizes(config))
    try:
        train, held_out = split_users(file.gains > 0, file.scenes, system.users, data.held_out if split else None)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    scale, scale_note = choose_scale(file.mean_gain, system.snr_db, data.noise_power, scale)
    notes = [
        f"{path.name}: read with --axes {','.join(file.axes)} as {list(file.channels.shape)} [drops, users, rx, tx]",
        *file.notes,
        *_left_out(file, train.rows.size + held_out.rows.size * split),
        f"training on {train}, holding out {held_out}" if split else f"evaluating on {held_out}",
        scale_note,
    ]
    if system.hybrid:
        at_antennas = file.channels.shape[-1] == system.array.antennas
        notes.append(
            "passed through the analog matrix" if at_antennas else "taken as channels behind the analog matrix"
        )
    rows = file.channels.reshape(-1, *file.channels.shape[2:])
    factor, analog = scale / 10 ** (system.snr_db / 20), fixed_analog(config)
    return FileSource(rows, train, factor, analog), FileSource(rows, held_out, factor, analog), scale, tuple(notes)


def expected_sizes(config: Config) -> Sizes:
    system = config.system
    return Sizes(system.users, system.user_antennas, tuple(dict.fromkeys((system.array.antennas, system.ports))))


def _left_out(file: ChannelFile, used: int) -> list[str]:
    present = np.count_nonzero(file.gains)
    if present == file.gains.size:
        return []
    others = f", and {present - used:,} more that share a drop with one" if used < present else ""
    return [f"left out {file.gains.size - present:,} all-zero users of {file.gains.size:,}{others}"]
