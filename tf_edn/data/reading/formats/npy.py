"""NumPy's .npy: one array, mapped rather than loaded."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import numpy as np

from tf_edn.data.reading.formats.variable import Block, Format, Variable
from tf_edn.errors import InputError


def read_header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    """The shape, whether the order is column-major, and the type."""
    if np.lib.format.read_magic(stream) == (1, 0):
        return np.lib.format.read_array_header_1_0(stream)
    return np.lib.format.read_array_header_2_0(stream)


@contextmanager
def _open(path: Path) -> Iterator[list[Variable]]:
    with path.open("rb") as stream:
        shape, column_major, dtype = read_header(stream)
        needed = stream.tell() + math.prod(shape) * dtype.itemsize
    if dtype.hasobject:
        raise InputError("it holds pickled Python objects, which are never loaded: save one numeric array")
    if path.stat().st_size < needed:
        raise InputError(f"it is truncated: {list(shape)} needs {needed:,} bytes, and it has {path.stat().st_size:,}")

    def read(block: Block) -> np.ndarray:
        # A map for each block, so that the pages leave memory with it.
        return np.load(path, mmap_mode="r", allow_pickle=False)[block]

    yield [Variable("array", shape, dtype, read, column_major)]


NPY = Format("NumPy .npy", lambda head: head.startswith(np.lib.format.MAGIC_PREFIX), _open)
