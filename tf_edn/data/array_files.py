"""Whole arrays in and out of files, for the commands that work file to file: results, analog matrices and weights."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from tf_edn.atomic import atomic_file, check_writable
from tf_edn.data.reading.source import open_source
from tf_edn.errors import InputError
from tf_edn.runtime.manifest import Manifest

SUFFIXES = (".npy", ".npz", ".mat")

logger = logging.getLogger(__name__)


def check_output(path: Path, overwrite: bool) -> None:
    """Refuse an output before any work is done for it."""
    if path.suffix.lower() not in SUFFIXES or path.is_dir():
        raise InputError(f"`out` should name a file that ends in {' or '.join(SUFFIXES)}, got {path}")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists: choose another `out`, or pass `overwrite=True`")
    check_writable(path)


def write_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    """The suffix chooses the format. A .npy file holds the first array alone."""
    suffix = path.suffix.lower()
    with atomic_file(path) as draft, draft.open("wb") as stream:
        if suffix == ".npy":
            np.save(stream, next(iter(arrays.values())))
        elif suffix == ".npz":
            np.savez(stream, **arrays)
        else:
            import scipy.io

            scipy.io.savemat(stream, arrays)


def _read_array(path: str | Path, key: str | None, argument: str) -> np.ndarray:
    """One numeric variable, whole. Errors call the key by the name `argument`."""
    with open_source(path) as contents:
        try:
            array = contents.select(key)
        except InputError as error:
            raise InputError(str(error).replace("`key", f"`{argument}")) from None
        for note in contents.notes:
            logger.warning("%s: %s", path, note.replace("`key", f"`{argument}"))
        return (array.joined or array).whole()


def read_analog(path: str | Path | None, key: str | None, manifest: Manifest, drops: int) -> np.ndarray | None:
    """Analog matrices [drops, antennas, N], from a file with one for each drop or one for all, or from the bundle."""
    shape = (manifest.antennas, manifest.ports)
    if path is None:
        return None if manifest.analog is None else np.broadcast_to(manifest.analog, (drops, *shape))
    if not manifest.hybrid:
        raise InputError("this bundle is for a fully digital array: leave `analog` out")
    analog = _read_array(path, key, "analog_key")
    if analog.shape not in (shape, (1, *shape), (drops, *shape)):
        raise InputError(
            f"{path}: the analog matrix should be {list(shape)} or {[drops, *shape]} "
            f"([drops,] antennas, RF chains), got {analog.dtype.name} {list(analog.shape)}"
        )
    if not (finite := np.isfinite(analog)).all():
        raise InputError(f"{path}: the analog matrix is not finite at {np.argwhere(~finite)[0].tolist()}")
    return np.broadcast_to(analog.astype(np.complex64), (drops, *shape))


def read_weights(text: str, key: str | None, drops: int, users: int) -> np.ndarray:
    """[drops, K], from numbers with commas between them, or from a file of [K] or [drops, K]."""
    try:
        weights = np.array([float(word) for word in text.split(",")])
    except ValueError:
        if "," in text and not Path(text).exists():
            raise InputError(f"`weights` should be numbers such as 1,2,0.5, or a file: got {text!r}") from None
        weights = _read_array(text, key, "weights_key")
    if np.iscomplexobj(weights) and weights.imag.any():
        raise InputError(f"`weights` should be real, but {text} is complex")
    # MATLAB and text tables keep a list as a row or a column.
    if weights.shape != (drops, users) and weights.size == users and users in weights.shape:
        weights = np.broadcast_to(weights.ravel(), (drops, users))
    if weights.shape != (drops, users):
        raise InputError(
            f"`weights` should be one for each user, [{users}] or [{drops}, {users}], got {list(weights.shape)}"
        )
    return weights.real
