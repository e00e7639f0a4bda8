"""MATLAB v5, which `save` writes unless it is given -v7.3. It can only be read whole.

SciPy's reader fails on some of Octave's -v6 files, crashes on damaged ones, and is not in the runtime's install. So
this follows MathWorks' "MAT-File Format" itself: the file is a list of elements, each a type and a length before its
bytes, and a variable is an element of elements.
"""

import functools
import math
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tf_edn.data.reading.contents import Contents, Format
from tf_edn.data.reading.variable import (
    EMPTY,
    Block,
    DamageError,
    Variable,
    check_cell_count,
    check_loaded_size,
    join_parts,
)

_HEADER_BYTES, _TAG_BYTES = 128, 8
_BYTE_ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}
_MATRIX, _COMPRESSED = 14, 15
# An array of any class may be stored as a narrower type that holds its values.
_STORED_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_NUMERIC_CLASSES = dict(enumerate(("f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"), start=6))
_CELL, _STRUCT, _OPAQUE = 1, 2, 17
_OTHER_CLASSES = {
    3: "a MATLAB object",
    4: "text",
    5: "a sparse matrix, which MATLAB's full() makes readable",
    16: "a function",
    _OPAQUE: "a MATLAB object",
}
_COMPLEX_FLAG, _LOGICAL_FLAG = 0x800, 0x200
_MAX_AXES = 32
_ADVICE = "save it with -v7.3"


class _Element(NamedTuple):
    kind: int
    data: memoryview


class _Elements:
    """Takes one element after the other from a run of bytes."""

    def __init__(self, data: memoryview, order: str) -> None:
        self.data, self.order, self.position = data, order, 0

    def take(self, padded: bool = True) -> _Element:
        start = self.position + _TAG_BYTES
        if start > len(self.data):
            raise _damaged("a variable ends early")
        kind, size = struct.unpack_from(self.order + "II", self.data, self.position)
        if kind == _MATRIX and size % 8 == 4:
            size -= 4  # Octave overstates a small matrix of characters, and whatever holds one
        self.position = start + size + (-size % 8 if padded else 0)
        if kind >> 16:
            # Up to four bytes share their tag's eight.
            kind, size, start, self.position = kind & 0xFFFF, kind >> 16, start - 4, start
        if start + size > min(self.position, len(self.data)):
            raise _damaged(f"an element of {size:,} bytes runs past the end of what holds it")
        return _Element(kind, self.data[start : start + size])

    def numbers(self) -> np.ndarray:
        kind, data = self.take()
        if kind not in _STORED_TYPES or len(data) % int(_STORED_TYPES[kind][1]):
            raise _damaged(f"{len(data):,} bytes of type {kind} stand where numbers should")
        return np.frombuffer(data, self.order + _STORED_TYPES[kind])

    def integers(self, most: int) -> list[int]:
        numbers = self.numbers()
        if numbers.dtype.kind == "f" or not 0 < len(numbers) <= most or numbers.min() < 0:
            raise _damaged("a variable's flags or dimensions are not valid")
        return numbers.tolist()


@contextmanager
def _open(path: Path) -> Iterator[Contents]:
    check_loaded_size(path.stat().st_size, _ADVICE)
    data = memoryview(path.read_bytes())
    file = _Elements(data[_HEADER_BYTES:], _BYTE_ORDERS[bytes(data[_HEADER_BYTES - 4 : _HEADER_BYTES])])
    variables, total = [], 0
    while file.position < len(file.data):
        element = file.take(padded=False)
        if element.kind == _COMPRESSED:
            element = _unpack(element.data, file.order, total)
        total += len(element.data)
        variables.append(_variable(element, file.order))
        check_cell_count("the file", len(variables))
    # The nameless variable holds the insides of MATLAB's objects.
    yield Contents(MATLAB_V5.name, [variable for variable in variables if variable.name], drops_trailing_ones=True)


def _unpack(packed: memoryview, order: str, total: int) -> _Element:
    try:
        kind, size = struct.unpack(order + "II", zlib.decompressobj().decompress(packed[:4096], _TAG_BYTES))
        check_loaded_size(total + size, _ADVICE)
        stream = zlib.decompressobj()
        data = stream.decompress(packed, size + 2 * _TAG_BYTES)
    except (zlib.error, struct.error) as error:
        raise _damaged(f"a compressed variable does not unpack ({error})") from None
    # Some of MATLAB's releases leave out the stream's end, and some of Octave's overstate the length.
    if not stream.eof and len(data) != size + _TAG_BYTES:
        raise _damaged("a compressed variable does not have the length that it states")
    return _Element(kind, memoryview(data)[_TAG_BYTES:])


def _variable(element: _Element, order: str) -> Variable:
    if element.kind != _MATRIX:
        raise _damaged(f"an element of type {element.kind} stands where a variable should")
    if not element.data:
        return Variable("", holds=EMPTY)
    body = _Elements(element.data, order)
    flags = body.integers(2)[0]
    kind = flags & 0xFF
    shape = () if kind == _OPAQUE else tuple(body.integers(_MAX_AXES))
    name = str(body.take().data, "utf-8", "replace")
    if kind in _OTHER_CLASSES or flags & _LOGICAL_FLAG:
        return Variable(name, holds=_OTHER_CLASSES.get(kind, "logical values"))
    if kind in _NUMERIC_CLASSES:
        return _array(name, shape, np.dtype(_NUMERIC_CLASSES[kind]), 2 if flags & _COMPLEX_FLAG else 1, body)
    if kind == _CELL:
        items = functools.cache(lambda: _items(name, body, math.prod(shape), 1))
        return Variable(name, shape, cell=lambda number: _variable(items()[number], order))
    if kind == _STRUCT:
        return _structs(name, shape, body)
    raise _damaged(f"{name[:100]!r} has the unknown class {kind}")


def _array(name: str, shape: tuple[int, ...], dtype: np.dtype, count: int, body: _Elements) -> Variable:
    if 0 in shape:
        return Variable(name, holds=EMPTY)
    parts = [body.numbers() for _ in range(count)]
    if any(part.size != math.prod(shape) for part in parts) or body.position < len(body.data):
        raise _damaged(f"the values of {name[:100]!r} do not fit its shape {list(shape)}")
    if not all(np.can_cast(part.dtype, dtype) or part.dtype.kind != "f" or dtype.kind == "f" for part in parts):
        raise _damaged(f"the values of {name[:100]!r} do not fit its class")
    if count == 2:
        dtype = Variable(name, dtype=dtype).precision

    def read(block: Block) -> np.ndarray:
        real, *imaginary = (part.reshape(shape, order="F")[block] for part in parts)
        return join_parts(real, imaginary[0], dtype) if imaginary else real.astype(dtype, copy=False)

    return Variable(name, shape, dtype, read, column_major=True)


def _structs(name: str, shape: tuple[int, ...], body: _Elements) -> Variable:
    width, text = max(body.integers(1)[0], 1), body.take().data
    check_cell_count(name, len(text) // width)
    fields = [str(text[at : at + width], "utf-8", "replace").partition("\0")[0] for at in range(0, len(text), width)]
    items = functools.cache(lambda: _items(name, body, math.prod(shape), len(fields)))

    def value(number: int) -> Variable:
        return _variable(items()[number], body.order)

    def one(number: int) -> Variable:
        places = enumerate(fields, start=number * len(fields))
        return Variable(name, fields={field: functools.partial(value, at) for at, field in places})

    return one(0) if math.prod(shape) == 1 else Variable(name, shape, cell=one)


def _items(name: str, body: _Elements, cells: int, fields: int) -> list[_Element]:
    """The elements that are left of `body`: `fields` for each of `cells`."""
    rest = _Elements(body.data[body.position :], body.order)
    if cells * fields * _TAG_BYTES > len(rest.data):
        raise _damaged(f"{name[:100]!r} has no room for its {cells:,} cells")
    check_cell_count(name, max(cells, cells * fields // 16))
    items = [rest.take() for _ in range(cells * fields)]
    if any(rest.data[rest.position : rest.position + _TAG_BYTES]):
        raise _damaged(f"{name[:100]!r} holds more than its {cells:,} cells")
    return items


def _damaged(cause: str) -> DamageError:
    return DamageError(f"it is truncated or damaged: {cause}")


MATLAB_V5 = Format("MATLAB v5", lambda head: head[_HEADER_BYTES - 4 : _HEADER_BYTES] in _BYTE_ORDERS, _open)
