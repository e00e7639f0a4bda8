"""Opens whatever holds channels: a file, a folder of files or an array."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from tf_edn.data.reading.contents import Contents, explaining
from tf_edn.data.reading.folder import open_folder
from tf_edn.data.reading.formats import Source, open_file
from tf_edn.data.reading.variable import Variable
from tf_edn.errors import InputError


@contextmanager
def open_source(source: Source) -> Iterator[Contents]:
    """Any failure to read a path, in the block too, names it."""
    if not isinstance(source, str | os.PathLike):
        yield Contents("array", [Variable.of("array", _as_array(source))])
        return
    if source == "":
        raise InputError("the path of the channels is empty")
    path = Path(source)
    with explaining(source), open_folder(path) if path.is_dir() else open_file(path) as contents:
        yield contents


def _as_array(source: ArrayLike) -> np.ndarray:
    if np.ma.is_masked(source):
        raise InputError("the channels have masked values: fill them, with zeros for a blocked user")
    try:
        array = np.asarray(source)
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"the channels do not make one array: {error}") from None
    if not Variable.of("", array).is_numeric:
        raise InputError(
            f"the channels should be a path or a numeric array, got {type(source).__name__} of {array.dtype}"
        )
    return array
