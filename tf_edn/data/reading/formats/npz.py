"""NumPy's .npz: a zip of .npy files, of which only the chosen ones are loaded."""

import functools
import math
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from tf_edn.data.reading.formats.npy import read_header
from tf_edn.data.reading.formats.variable import Format, Variable, check_loaded_size
from tf_edn.errors import InputError


@contextmanager
def _open(path: Path) -> Iterator[list[Variable]]:
    with zipfile.ZipFile(path) as archive:
        members = [name for name in archive.namelist() if name.endswith(".npy")]
        if not members:
            raise InputError("it is a zip file without NumPy arrays: unpack it, or save the channels with numpy.save")
        yield [_member(archive, name) for name in members]


def _member(archive: zipfile.ZipFile, member: str) -> Variable:
    with archive.open(member) as stream:
        shape, column_major, dtype = read_header(stream)

    @functools.cache
    def load() -> np.ndarray:
        check_loaded_size(math.prod(shape) * dtype.itemsize, "save the array as .npy or HDF5")
        with archive.open(member) as stream:
            return np.lib.format.read_array(stream, allow_pickle=False)

    return Variable(member.removesuffix(".npy"), shape, dtype, lambda block: load()[block], column_major)


NPZ = Format("NumPy .npz", lambda head: head.startswith((b"PK\x03\x04", b"PK\x05\x06")), _open)
