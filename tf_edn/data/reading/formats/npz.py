"""NumPy's .npz: a zip of .npy files, of which only the chosen ones are loaded."""

import functools
import math
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from tf_edn.data.reading.contents import Contents, Format
from tf_edn.data.reading.formats.npy import PICKLED, check_length, read_header
from tf_edn.data.reading.variable import DamageError, Variable, check_loaded_size
from tf_edn.errors import InputError


def open_zip(path: Path) -> zipfile.ZipFile:
    try:
        return zipfile.ZipFile(path)
    except zipfile.BadZipFile:
        raise DamageError("it is truncated or damaged: the zip's list of contents cannot be read") from None


@contextmanager
def _open(path: Path) -> Iterator[Contents]:
    with open_zip(path) as archive:
        if "xl/workbook.xml" in archive.namelist() or "content.xml" in archive.namelist():
            raise InputError("it is a spreadsheet's workbook: save the sheet as CSV")
        members = [name for name in archive.namelist() if name.endswith(".npy")]
        if not members:
            raise InputError("it is a zip file without NumPy arrays: unpack it, or save the channels with numpy.save")
        yield Contents(NPZ.name, [_member(archive, name) for name in members])


def _member(archive: zipfile.ZipFile, member: str) -> Variable:
    name = member.removesuffix(".npy")
    with archive.open(member) as stream:
        shape, column_major, dtype = read_header(stream)
        stored = archive.getinfo(member).file_size - stream.tell()
    if dtype.hasobject:
        return Variable(name, holds=PICKLED)
    check_length(shape, dtype, stored)

    @functools.cache
    def load() -> np.ndarray:
        check_loaded_size(math.prod(shape) * dtype.itemsize, "save the array as .npy or HDF5")
        with archive.open(member) as stream:
            array = np.lib.format.read_array(stream, allow_pickle=False)
            stream.read()  # reaching the end checks the CRC
        return array

    return Variable(name, shape, dtype, lambda block: load()[block], column_major)


NPZ = Format("NumPy .npz", lambda head: head.startswith((b"PK\x03\x04", b"PK\x05\x06")), _open)
