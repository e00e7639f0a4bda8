"""The two steps by which another vendor gets an encoder for a trained base station."""

import os
from pathlib import Path

import numpy as np

from tf_edn import limits
from tf_edn.api.export import claimed_target, stand_in
from tf_edn.atomic import check_writable
from tf_edn.data.channel_set import Request, for_training
from tf_edn.data.record import Record
from tf_edn.errors import InputError
from tf_edn.progress import showing_progress
from tf_edn.runs.origin import Origin, check_at_hand, locate, origin_of
from tf_edn.startup import using_tensorflow


def write_exchange(model: Path, out: str | os.PathLike[str], request: Request, users: int, overwrite: bool) -> Path:
    """`Run.exchange` gives the arguments."""
    path, origin = Path(out).expanduser(), origin_of(locate(model))
    if path.is_dir() or (path.exists() and not overwrite):
        raise InputError(f"{path} exists: choose another `out`, or pass `overwrite=True` to replace a file")
    check_writable(path)
    config = origin.config
    samples = np.mean([carrier.band.samples for carrier in config.training.carriers] or config.system.samples)
    most = int(limits.MAX_LOADED_BYTES / (10 * samples * config.system.user_antennas * config.system.ports))
    _check_count("users", users, most)
    check_at_hand(config, request)
    channels = for_training(config, request, origin.record, progress=True)
    channels.log()
    with using_tensorflow(), showing_progress(True):
        from tf_edn.training import load_model
        from tf_edn.training.exchange import Exchange

        Exchange.draw(load_model(model), channels.train, origin.scale, users).write(path)
    return path


def fit_encoder(
    exchange: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    steps: int = 3000,
    onnx_only: bool = False,
    overwrite: bool = False,
    progress: bool = True,
) -> Path:
    """Train a new encoder from a data set of `Run.exchange` alone, and write it as a bundle of the user's end.

    An encoder that searches first learns a decoder of its own, which turns each report into its estimate, and then
    searches against that. Any other learns to give each estimate's report. The bundle has the data set's `codec_id`.

    Args:
        exchange: the data set's file.
        out: the bundle's folder, which is returned.
        steps: of gradient descent.
        onnx_only, overwrite, progress: as in `fit`.
    """
    target = Path(out).expanduser()
    _check_count("steps", steps, 10_000_000)
    with claimed_target(target, overwrite), using_tensorflow(), showing_progress(progress):
        from tf_edn.export import export_bundle
        from tf_edn.training.exchange import Exchange, train_encoder

        given = Exchange.read(Path(exchange).expanduser())
        model = train_encoder(given, steps)
        channels = stand_in(model.config, Origin(model.config, given.scale, Record()))
        export_bundle(model, model.config, channels, target, onnx_only, "user")
    return target


def _check_count(name: str, count: object, most: int) -> None:
    if isinstance(count, bool) or not isinstance(count, int | np.integer) or not 1 <= count <= most:
        raise InputError(f"`{name}` must be an integer from 1 to {most:,}: got {count!r:.40}")
