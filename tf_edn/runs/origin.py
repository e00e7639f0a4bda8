"""What a stored model says of its past: its settings, and the channels that it has been trained on."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from tf_edn.config import Config, config_from_dict, load_config, override_config
from tf_edn.config.loader import Overrides
from tf_edn.data.channel_set import ARRAY, Request, with_data
from tf_edn.data.record import RECORD_FILE, Record
from tf_edn.errors import InputError
from tf_edn.runs.folder import RunFolder
from tf_edn.runtime.bundle import Bundle, pretrained_names


@dataclass(frozen=True)
class Origin:
    config: Config  # its data.path is a bare name unless this machine knows the place
    scale: float | None
    record: Record

    @classmethod
    def of_run(cls, folder: RunFolder) -> Self:
        checkpoint = folder.read()
        config, scale = checkpoint.config, checkpoint.data_scale
        if not folder.record.is_file():
            return cls(config, scale, Record.implied(config, scale))
        return cls(config, scale, Record.parse(folder.record.read_bytes(), folder.record))

    @classmethod
    def of_bundle(cls, bundle: Bundle) -> Self:
        config, scale, run = config_from_dict(bundle.manifest.config), bundle.manifest.data_scale, run_of(bundle)
        if run and run.config.is_file() and (config.data.path or config.data.dataset):
            recorded = load_config(run.config).data
            config = with_data(config, {"path": recorded.path, "dataset_dir": recorded.dataset_dir})
        if RECORD_FILE in bundle.checksums:
            return cls(config, scale, Record.parse(bundle.read(RECORD_FILE), bundle.path / RECORD_FILE))
        if run and run.record.is_file():
            return cls(config, scale, Record.parse(run.record.read_bytes(), run.record))
        return cls(config, scale, Record.implied(config, scale))

    def with_settings(self, settings: Overrides) -> Config:
        """Choosing another channel model, or another pool, means its channels, and no longer the training file."""
        config = override_config(self.config, settings)
        now, then = config.channel, self.config.channel
        other = now.model not in ("file", then.model) or (now.model == "tr38901" and now.tr38901 != then.tr38901)
        if other and config.data == self.config.data:
            return config.model_copy(update={"data": type(config.data)(held_out=config.data.held_out)})
        return config


def locate(model: str | os.PathLike[str]) -> RunFolder | Bundle:
    """Where a model's weights are: in its run, or in its bundle if that is what was named and it has them."""
    if not isinstance(model, str | os.PathLike):
        raise InputError(f"a model is a run, a bundle or a pretrained name: got {type(model).__name__}")
    folder = RunFolder(model)
    if folder.checkpoint.is_file():
        return folder
    if not folder.path.exists() and os.fspath(model) not in pretrained_names():
        names = ", ".join(pretrained_names())
        raise InputError(f"{folder.path} is not a training run, a bundle or a pretrained name ({names})")
    bundle = Bundle.open(folder.path)
    run = run_of(bundle)
    return run if bundle.manifest.weights is None and run and run.checkpoint.is_file() else bundle


def origin_of(model: RunFolder | Bundle) -> Origin:
    return Origin.of_run(model) if isinstance(model, RunFolder) else Origin.of_bundle(model)


def run_of(bundle: Bundle) -> RunFolder | None:
    """The run that a bundle still sits in."""
    run = RunFolder(bundle.path.parent)
    return run if run.bundle == bundle.path else None


def check_at_hand(config: Config, request: Request) -> None:
    """A bundle keeps only the name of its file, and nothing keeps an array."""
    path = config.data.path
    if path and not request.names_channels and (Path(path).name == ARRAY or not Path(path).is_absolute()):
        what = "an array" if Path(path).name == ARRAY else repr(path)
        raise InputError(f"this model was trained on {what}, which it does not hold: give channels with `data`")
