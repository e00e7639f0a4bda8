"""File formats, told apart by their content. A new one is a module here and an entry in FORMATS."""

import os
import struct
import tokenize
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from tf_edn.data.reading.formats.hdf5 import HDF5
from tf_edn.data.reading.formats.matlab_v5 import MATLAB_V5
from tf_edn.data.reading.formats.matlab_v73 import MATLAB_V73
from tf_edn.data.reading.formats.npy import NPY
from tf_edn.data.reading.formats.npz import NPZ
from tf_edn.data.reading.formats.variable import Format, Variable
from tf_edn.errors import InputError

Source = str | os.PathLike[str] | ArrayLike

# The first match wins, and a MATLAB v7.3 file is also HDF5.
FORMATS = (NPY, NPZ, MATLAB_V73, HDF5, MATLAB_V5)

_HEAD_BYTES = 1 << 17
_LOOK_ALIKES = {
    b"\x80": "it looks like a pickle, which is never loaded: save the array with numpy.save",
    b"version https://git-lfs": "it is a Git LFS pointer: fetch the data with 'git lfs pull'",
    b"# Created by Octave": "it is in Octave's text format: save it with -v7",
    b"\x1f\x8b": "it is compressed with gzip: unpack it first",
}
# What NumPy, SciPy, h5py and zipfile raise when a file is damaged.
_DAMAGE = (OSError, ValueError, TypeError, LookupError, EOFError, RuntimeError, SyntaxError, ArithmeticError)
_DAMAGED_CONTAINER = (zipfile.BadZipFile, zlib.error, struct.error, tokenize.TokenError)


@contextmanager
def open_variables(path: Source) -> Iterator[tuple[Format, list[Variable]]]:
    """The file's format and variables. Any failure to read them, in the block too, names the file."""
    if not isinstance(path, str | os.PathLike):
        yield NPY, [Variable.of("array", np.asarray(path))]
        return
    try:
        found = _recognise(Path(path))
        with found.open(Path(path)) as variables:
            yield found, variables
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except MemoryError:
        raise InputError(f"{path}: there is not enough memory to read it") from None
    except (*_DAMAGE, *_DAMAGED_CONTAINER) as error:
        raise InputError(f"{path}: it cannot be read, and may be damaged: {' '.join(str(error).split())}") from error


def _recognise(path: Path) -> Format:
    if not path.is_file():
        raise InputError("it is not a regular file" if path.exists() else "no such file")
    with path.open("rb") as stream:
        head = stream.read(_HEAD_BYTES)
    if not head:
        raise InputError("the file is empty")
    for candidate in FORMATS:
        if candidate.recognises(head):
            return candidate
    for start, cause in _LOOK_ALIKES.items():
        if head.startswith(start):
            raise InputError(cause)
    raise InputError(f"its content is none of: {', '.join(candidate.name for candidate in FORMATS)}")
