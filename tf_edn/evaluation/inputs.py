"""What evaluating a stored bundle starts from: its config, its training curves and the channels under test."""

import math
from operator import attrgetter
from pathlib import Path, PurePath

from pydantic import TypeAdapter, ValidationError

from tf_edn.config import Config, config_from_dict, load_config
from tf_edn.data.sources import Sources, open_sources
from tf_edn.errors import InputError
from tf_edn.runs.checkpoint import History
from tf_edn.runs.folder import RunFolder
from tf_edn.runtime.bundle import Bundle
from tf_edn.runtime.manifest import Manifest


def trained_config(bundle: Bundle, data_file: str | None, dataset: str | None) -> Config:
    """The bundle's config, with the place of its training data restored: a bundle keeps only the file's name.

    `data_file` and `dataset` are the channels that the user asks for, if any.
    """
    config = config_from_dict(bundle.manifest.config)
    name, run = config.data.path, _run_of(bundle)
    if name and data_file and PurePath(data_file).name == name:
        return _with_data(config, path=str(Path(data_file).expanduser().absolute()))
    if run and run.config.is_file() and (name or config.data.dataset):
        recorded = load_config(run.config).data
        return _with_data(config, path=recorded.path, dataset_dir=recorded.dataset_dir)
    if name and not (data_file or dataset):
        raise InputError(f"this bundle was trained on {name!r}: name the channels to score it on with --data")
    return config


def read_history(bundle: Bundle) -> History | None:
    """The training curves, if the bundle still sits in its run."""
    run = _run_of(bundle)
    if run is None or not run.history.is_file():
        return None
    try:
        return TypeAdapter(History).validate_json(run.history.read_bytes())
    except ValidationError:
        raise InputError(f"{run.history} is damaged: remove it to evaluate without the training curves") from None


def check_compatible(manifest: Manifest, trained: Config, config: Config) -> None:
    """Refuse settings that the bundle cannot follow, which would otherwise be ignored without a word."""
    fixed = ["architecture", "paper", "structured", "training", "data.held_out"]
    fixed += ["feedback.budgets", "feedback.default_budget", "feedback.crc"]
    fixed += ["system.user_antennas", "system.array.antennas", "system.beamforming", "system.rf_chains"]
    if manifest.users is not None:
        fixed.append("system.users")
    for key in fixed:
        if attrgetter(key)(config) != attrgetter(key)(trained):
            raise InputError(f"{key} is fixed in this bundle: leave it out of --set, or train with the new value")


def open_test_sources(manifest: Manifest, trained: Config, config: Config, rescale: bool) -> Sources:
    """Of the training file only the held-out share is scored; any other file is scored whole."""
    if rescale:
        config = _with_data(config, noise_power=None)
    scale = None
    if manifest.data_scale is not None and not rescale and config.data.noise_power in (None, trained.data.noise_power):
        scale = manifest.data_scale * 10 ** ((config.system.snr_db - trained.system.snr_db) / 20)
    return open_sources(config, scale, split=_trained_on(manifest, trained, config))


def _trained_on(manifest: Manifest, trained: Config, config: Config) -> bool:
    """Sites often share a file name, so a file must also have the mean gain that training scaled it by."""
    if _origin(config) != _origin(trained):
        return False
    if config.data.path is None or manifest.data_scale is None or trained.data.noise_power is not None:
        return True
    as_trained = _with_data(trained.model_copy(update={"data": config.data}), noise_power=None)
    return math.isclose(open_sources(as_trained, split=False).scale or 0, manifest.data_scale, rel_tol=1e-6)


def _origin(config: Config) -> tuple[str, str | None]:
    """A file goes by its name, so that a training file that was moved is still known."""
    return PurePath(config.data.path or "").name, config.data.dataset


def _run_of(bundle: Bundle) -> RunFolder | None:
    run = RunFolder(bundle.path.parent)
    return run if run.bundle == bundle.path else None


def _with_data(config: Config, **changes: str | None) -> Config:
    return config.model_copy(update={"data": config.data.model_copy(update=changes)})
