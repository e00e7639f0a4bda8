"""The channels that a config trains and evaluates on: simulated, from a file, or from a prepared dataset."""

from dataclasses import dataclass

from tf_edn.channels.drops import ChannelSource
from tf_edn.channels.simulate import simulator
from tf_edn.config import Config
from tf_edn.data.file_source import open_file
from tf_edn.errors import InputError
from tf_edn.startup import start_tensorflow


@dataclass(frozen=True)
class Sources:
    """Drops at 0 dB. `scale` takes a file's raw values to noise-normalised ones at system.snr_db."""

    train: ChannelSource
    held_out: ChannelSource
    scale: float | None
    notes: tuple[str, ...]


def open_sources(config: Config, scale: float | None = None, split: bool = True) -> Sources:
    """`scale` reuses a recorded one, unless data.noise_power is set. Without `split`, a file is held out whole."""
    if config.data.dataset is not None:
        start_tensorflow()
        from tf_edn.data.dataset import read_dataset

        return Sources(*read_dataset(config, scale))
    if config.data.path is not None:
        return Sources(*open_file(config, scale, split))
    if config.channel.model == "file":
        raise InputError(f"the config {config.name!r} takes its channels from a file: give one with --data")
    source = simulator(config)
    return Sources(source, source, None, ())
