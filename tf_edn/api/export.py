"""Writing the bundle of a stored model anew."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from tf_edn.atomic import check_writable, exclusive
from tf_edn.config import Config, override_config
from tf_edn.config.loader import Overrides
from tf_edn.data import ChannelSet
from tf_edn.data.channel_set import ARRAY, Request, for_testing, simulated, with_data
from tf_edn.errors import InputError
from tf_edn.runs.folder import RunFolder, differences
from tf_edn.runs.origin import Origin, locate, origin_of
from tf_edn.runtime.checksums import CHECKSUM_FILE
from tf_edn.runtime.manifest import MANIFEST_FILE, SIDES
from tf_edn.startup import using_tensorflow

logger = logging.getLogger(__name__)

# The last words of the settings that no weight depends on, in whichever architecture's section.
_UNTRAINED = (
    *("search_width", "search_widths", "taper"),
    *("inference_steps", "inverse_steps", "selection_rounds", "shortlist", "rank_bits", "default_budget"),
    "error_tilt",
)


def export(
    model: Path,
    out: str | os.PathLike[str] | None,
    request: Request,
    settings: Overrides,
    onnx_only: bool,
    overwrite: bool,
    side: str | None,
) -> Path:
    """`Run.export` gives the arguments."""
    if side is not None and side not in SIDES:
        raise InputError(f"`side` must be 'user' or 'station': got {side!r:.40}")
    if side is not None and out is None:
        raise InputError("a run keeps both ends: say where to write one alone with `out`")
    found = locate(model)
    if isinstance(found, RunFolder):
        found.read_finished()
    elif out is None:
        raise InputError(f"{model} is a bundle with no run: say where to write the new one with `out`")
    target = RunFolder(model).bundle if out is None else Path(out).expanduser()
    with claimed_target(target, overwrite):
        origin = origin_of(found)
        config = _changed(origin.config, settings)
        channels = _channels(config, origin, request, in_run=isinstance(found, RunFolder))
        channels.log()
        with using_tensorflow():
            from tf_edn.export import device_table, export_bundle
            from tf_edn.training import load_model

            manifest = export_bundle(load_model(model, config), config, channels, target, onnx_only, side)
    if manifest.device_encoders:
        logger.info(device_table(manifest))
    return target


def _changed(trained: Config, settings: Overrides) -> Config:
    config = override_config(trained, settings)
    for key, _, _ in differences(trained.model_dump(), config.model_dump()):
        if not (key == "name" or key.startswith(("evaluation.", "export.")) or key.endswith(_UNTRAINED)):
            raise InputError(
                f"{key} cannot change without training. Export can change name, evaluation, export, "
                f"and the settings that end in {', '.join(_UNTRAINED)}"
            )
    return config


def _channels(config: Config, origin: Origin, request: Request, in_run: bool) -> ChannelSet:
    path = config.data.path
    if path is not None:
        at_hand = Path(path).is_absolute() and Path(path).exists()
    else:
        # Drawing a pool takes minutes, and a machine that has only the bundle will not have one.
        at_hand = in_run or not (config.data.dataset or config.channel.model == "tr38901")
    if not (at_hand or request.names_channels or request.reading or request.dataset_dir):
        return stand_in(config, origin)
    if request.data is not None and origin.record.sets and origin.record.sets[-1].cannot_be_recognised:
        # Export is meant for the model's own channels, so these are read as those were.
        config = with_data(config, {"path": None})
    return for_testing(config, request, origin.record, origin.scale, origin.config)


def stand_in(config: Config, origin: Origin) -> ChannelSet:
    name = Path(config.data.path or config.data.dataset or "the TR 38.901 pool").name
    warning = (
        f"{'the training array' if name == ARRAY else name} is not at hand, so the exported files are checked and "
        "calibrated on simulated channels, and the bundle gets no figures from training: give real ones with `data`"
    )
    model = "near-field" if config.channel.model == "near-field" else "sparse"
    sparse = config.model_copy(update={"channel": config.channel.model_copy(update={"model": model})})
    return replace(simulated(sparse, origin.record), scale=origin.scale, warnings=(warning,), stand_in=True)


@contextmanager
def claimed_target(target: Path, overwrite: bool) -> Iterator[None]:
    """Hold a bundle's folder from its check until it is written, or the later of two jobs would replace the other's."""
    check_writable(target)
    place = target.resolve()
    with exclusive(place.parent / f".{place.name}.claim", f"another job is writing {target}: choose another `out`"):
        _check_replaceable(target, overwrite)
        yield


def _check_replaceable(target: Path, overwrite: bool) -> None:
    if not target.exists() or (target.is_dir() and not any(target.iterdir())):
        return
    # The whole folder is replaced, so even `overwrite` must not reach one that holds something else.
    if not all(any(target.glob(sign)) for sign in (MANIFEST_FILE, CHECKSUM_FILE, "*.onnx")):
        raise InputError(f"{target} exists and is not a bundle: choose another `out`")
    if not overwrite:
        raise InputError(f"{target} already holds a bundle: pass `overwrite=True`, or choose another `out`")
