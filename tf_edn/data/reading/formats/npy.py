"""NumPy's .npy: one array, mapped rather than loaded."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import numpy as np

from tf_edn.data.reading.contents import Contents, Format
from tf_edn.data.reading.variable import Block, DamageError, Variable
from tf_edn.errors import InputError

PICKLED = "pickled Python objects, which are never loaded"


def read_header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    """The shape, whether the order is column-major, and the type."""
    version = np.lib.format.read_magic(stream)
    with warnings.catch_warnings(action="ignore"):  # of Python 2's headers, and of a damaged one's syntax
        read = np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
        shape, column_major, dtype = read(stream)
    if min(shape, default=0) < 0:
        raise DamageError(f"it is damaged: its header gives the shape {list(shape)}")
    return shape, column_major, dtype


def check_length(shape: tuple[int, ...], dtype: np.dtype, stored: int) -> None:
    """`stored` bytes follow the header. Too many are as telling as too few, since the values would be misplaced."""
    needed = math.prod(shape) * dtype.itemsize
    if not needed <= stored < needed + max(dtype.itemsize, 3):
        fault = "truncated" if stored < needed else "damaged"
        raise DamageError(f"it is {fault}: {dtype.name} {list(shape)} needs {needed:,} bytes, and it has {stored:,}")


@contextmanager
def _open(path: Path) -> Iterator[Contents]:
    with path.open("rb") as stream:
        shape, column_major, dtype = read_header(stream)
        if dtype.hasobject:
            raise InputError(f"it holds {PICKLED}: save one numeric array")
        start, stored = stream.tell(), path.stat().st_size - stream.tell()
        stream.seek(start + min(stored, math.prod(shape) * dtype.itemsize))
        appended = stream.read(len(np.lib.format.MAGIC_PREFIX)) == np.lib.format.MAGIC_PREFIX
    if not appended:
        check_length(shape, dtype, stored)

    def read(block: Block) -> np.ndarray:
        # A map for each block, so that the pages leave memory with it.
        return np.memmap(path, dtype, "r", start, shape, "F" if column_major else "C")[block]

    notes = ["it holds several arrays one after the other, and only the first is read"] * appended
    yield Contents(NPY.name, [Variable("array", shape, dtype, read, column_major)], notes=notes)


NPY = Format("NumPy .npy", lambda head: head.startswith(np.lib.format.MAGIC_PREFIX), _open)
