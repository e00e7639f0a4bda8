"""Whole named arrays in and out of files, for the commands that work file to file."""

import logging
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from tf_edn.atomic import atomic_file
from tf_edn.data.reading.formats import open_variables
from tf_edn.data.reading.variable import Variable, check_loaded_size
from tf_edn.errors import InputError

SUFFIXES = (".npy", ".npz", ".mat")

logger = logging.getLogger(__name__)


def check_output(path: Path, overwrite: bool) -> None:
    """Refuse an output before any work is done for it."""
    if path.suffix.lower() not in SUFFIXES or path.is_dir():
        raise InputError(f"`out` should name a file that ends in {' or '.join(SUFFIXES)}, got {path}")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists: choose another `out`, or pass `overwrite=True`")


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


def read_whole(variable: Variable) -> np.ndarray:
    check_loaded_size(math.prod(variable.shape) * variable.dtype.itemsize, "divide the file")
    return np.array(variable.values((slice(None),) * len(variable.shape)))


def read_array(path: str | Path, key: str | None, argument: str) -> np.ndarray:
    """One numeric variable, whole. Errors call the key by the name `argument`."""
    with open_variables(path) as (contents, _):
        try:
            array = contents.select(key)
        except InputError as error:
            raise InputError(str(error).replace("`key", f"`{argument}")) from None
        for note in contents.notes:
            logger.warning("%s: %s", path, note.replace("`key", f"`{argument}"))
        return read_whole(array.joined or array)


def read_analog(path: str | Path, key: str | None, shape: tuple[int, int], drops: int) -> np.ndarray:
    """Analog matrices [drops, antennas, N], from a file with one for each drop or one for all."""
    analog = read_array(path, key, "analog_key")
    if analog.shape not in (shape, (1, *shape), (drops, *shape)):
        raise InputError(
            f"{path}: the analog matrix should be {list(shape)} or {[drops, *shape]} "
            f"([drops,] antennas, RF chains), got {analog.dtype.name} {list(analog.shape)}"
        )
    if not (finite := np.isfinite(analog)).all():
        raise InputError(f"{path}: the analog matrix is not finite at {np.argwhere(~finite)[0].tolist()}")
    return np.broadcast_to(analog.astype(np.complex64), (drops, *shape))
