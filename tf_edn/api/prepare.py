"""Storing channels as a tensorflow-datasets dataset."""

from pathlib import Path

from tf_edn.config import Config
from tf_edn.data.channel_set import Request, for_training
from tf_edn.errors import InputError
from tf_edn.quiet import silenced
from tf_edn.startup import using_tensorflow


def prepare(name: str, config: Config, request: Request, drops: int, overwrite: bool) -> tuple[Path, dict[str, int]]:
    """Store the channels, or `drops` simulated drops. Returns the dataset's folder and each split's size."""
    if request.dataset is not None or (config.data.dataset is not None and request.data is None):
        raise InputError("a dataset is prepared from `data` or by simulation, not from another dataset")
    channels = for_training(config, request, progress=True)
    if channels.config.data.noise_power is not None:
        raise InputError("a dataset keeps the file's raw gain: give the noise power when you train on it")
    if channels.config.data.interval is not None:
        raise InputError("a dataset keeps no sequences: leave out `interval`, or train on the file itself")
    with using_tensorflow():
        from tf_edn.data.prepared import dataset_folder, write_dataset

        folder = dataset_folder(name, channels.config)
        if folder.exists() and not overwrite:
            raise InputError(f"{folder} exists: choose another name, or pass `overwrite=True`")
        channels.log()
        with silenced():
            return folder, write_dataset(folder, channels.config, channels.train, channels.held_out, drops)
