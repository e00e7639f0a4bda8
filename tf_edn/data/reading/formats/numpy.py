"""NumPy's .npy, which is mapped, and .npz, a zip of them of which only the chosen ones are loaded."""

import functools
import math
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import numpy as np

from tf_edn.archive import check_directory
from tf_edn.data.reading.contents import Contents, Format
from tf_edn.data.reading.variable import Block, DamageError, Variable, check_loaded_size
from tf_edn.errors import InputError

_PICKLED = "pickled Python objects, which are never loaded"


def _read_header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    """The shape, whether the order is column-major, and the type."""
    version = np.lib.format.read_magic(stream)
    with warnings.catch_warnings(action="ignore"):  # of Python 2's headers, and of a damaged one's syntax
        read = np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
        shape, column_major, dtype = read(stream)
    if min(shape, default=0) < 0:
        raise DamageError(f"it is damaged: its header gives the shape {list(shape)}")
    return shape, column_major, dtype


def _check_length(shape: tuple[int, ...], dtype: np.dtype, stored: int) -> None:
    """`stored` bytes follow the header. Too many are as telling as too few, since the values would be misplaced."""
    needed = math.prod(shape) * dtype.itemsize
    if not needed <= stored < needed + max(dtype.itemsize, 3):
        fault = "truncated" if stored < needed else "damaged"
        raise DamageError(f"it is {fault}: {dtype.name} {list(shape)} needs {needed:,} bytes, and it has {stored:,}")


@contextmanager
def _open_npy(path: Path) -> Iterator[Contents]:
    with path.open("rb") as stream:
        shape, column_major, dtype = _read_header(stream)
        if dtype.hasobject:
            raise InputError(f"it holds {_PICKLED}: save one numeric array")
        start, stored = stream.tell(), path.stat().st_size - stream.tell()
        stream.seek(start + min(stored, math.prod(shape) * dtype.itemsize))
        appended = stream.read(len(np.lib.format.MAGIC_PREFIX)) == np.lib.format.MAGIC_PREFIX
    if not appended:
        _check_length(shape, dtype, stored)

    def read(block: Block) -> np.ndarray:
        # A map for each block, so that the pages leave memory with it.
        return np.memmap(path, dtype, "r", start, shape, "F" if column_major else "C")[block]

    notes = ["it holds several arrays one after the other, and only the first is read"] * appended
    yield Contents(NPY.name, [Variable("array", shape, dtype, read, column_major)], notes=notes)


def open_zip(path: Path) -> zipfile.ZipFile:
    try:
        with zipfile.ZipFile(path) as archive:
            check_directory(archive)
        return zipfile.ZipFile(path)
    except zipfile.BadZipFile:
        raise DamageError("it is truncated or damaged: the zip's list of contents cannot be read") from None


@contextmanager
def _open_npz(path: Path) -> Iterator[Contents]:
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
        shape, column_major, dtype = _read_header(stream)
        stored = archive.getinfo(member).file_size - stream.tell()
    if dtype.hasobject:
        return Variable(name, holds=_PICKLED)
    _check_length(shape, dtype, stored)

    @functools.cache
    def load() -> np.ndarray:
        check_loaded_size(math.prod(shape) * dtype.itemsize, "save the array as .npy or HDF5")
        with archive.open(member) as stream:
            array = np.lib.format.read_array(stream, allow_pickle=False)
            stream.read()  # reaching the end checks the CRC
        return array

    return Variable(name, shape, dtype, lambda block: load()[block], column_major)


NPY = Format("NumPy .npy", lambda head: head.startswith(np.lib.format.MAGIC_PREFIX), _open_npy)
NPZ = Format("NumPy .npz", lambda head: head.startswith((b"PK\x03\x04", b"PK\x05\x06")), _open_npz)
