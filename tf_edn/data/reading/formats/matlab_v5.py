"""MATLAB v5, which `save` writes unless it is given -v7.3. It can only be read whole."""

import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from tf_edn.data.reading.formats.variable import Format, Variable, check_cell_count, check_loaded_size
from tf_edn.errors import InputError

_HEADER_BYTES = 128
_BYTE_ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}
_COMPRESSED = 15


@contextmanager
def _open(path: Path) -> Iterator[list[Variable]]:
    import scipy.io  # slow to import, and no other format needs it

    check_loaded_size(_unpacked_size(path), "save it with -v7.3")
    with path.open("rb") as stream:
        content = scipy.io.loadmat(stream)
    yield [found for name, value in content.items() if not name.startswith("__") for found in _fields(name, value)]


def _unpacked_size(path: Path) -> int:
    """Add up the sizes that the variables declare, without unpacking them."""
    total, position, end = 0, _HEADER_BYTES, path.stat().st_size
    with path.open("rb") as stream:
        tag = struct.Struct(_BYTE_ORDERS[stream.read(_HEADER_BYTES)[-4:]] + "II")
        while position + tag.size <= end:
            stream.seek(position)
            kind, size = tag.unpack(stream.read(tag.size))
            position += tag.size + size
            if position > end or size == 0:
                raise InputError("it is truncated or damaged")
            if kind == _COMPRESSED:
                _, size = tag.unpack(zlib.decompressobj().decompress(stream.read(4096), tag.size))
            total += size
    return total


def _fields(name: str, value: Any) -> Iterator[Variable]:
    if type(value) is not np.ndarray:
        yield Variable.opaque(name)
    elif value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _fields(f"{name}.{field}", value[field].item())
    elif value.dtype.names:
        # Each field of a struct array reads as a cell array, as it does in a v7.3 file.
        yield from (_cells(f"{name}.{field}", value[field]) for field in value.dtype.names)
    else:
        yield _cells(name, value) if value.dtype.hasobject else _array(name, value)


def _cells(name: str, cells: np.ndarray) -> Variable:
    check_cell_count(name, cells.size)
    return Variable.opaque(name, cells.shape, tuple(_array(name, cell) for cell in cells.ravel("F")))


def _array(name: str, value: Any) -> Variable:
    return Variable.of(name, value) if isinstance(value, np.ndarray) and value.size else Variable.opaque(name)


MATLAB_V5 = Format("MATLAB v5", lambda head: head[124:128] in _BYTE_ORDERS, _open, drops_trailing_ones=True)
