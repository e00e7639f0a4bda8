"""The protocol buffers in a TFRecord, `Example` and `TensorProto`, whose generated classes would load TensorFlow."""

import math
from collections.abc import Iterator

import numpy as np

from tf_edn.errors import InputError

_VARINT, _DELIMITED = 0, 2
_FIXED_BYTES = {1: 8, 5: 4}
_BYTES_LIST, _FLOAT_LIST, _INT64_LIST = 1, 2, 3
# TensorFlow's number for each type, and the field that holds such values if `tensor_content` does not.
_TYPES = {1: "f4", 2: "f8", 3: "i4", 4: "u1", 5: "i2", 6: "i1", 8: "c8", 9: "i8", 17: "u2", 18: "c16", 19: "f2"}
_VALUE_FIELDS = {1: 5, 2: 6, 8: 9, 18: 12}
_DTYPE, _SHAPE, _CONTENT = 1, 2, 4


class _WireError(ValueError):
    pass


def features(example: bytes) -> dict[str, memoryview]:
    """Each feature of an `Example`, still serialised."""
    try:
        entries = (entry for held in _messages(memoryview(example), 1) for entry in _messages(held, 1))
        return {str(_last(entry, 1), "utf-8", "replace"): _last(entry, 2) for entry in entries}
    except _WireError:
        raise InputError("its records are not examples: write each as a tf.train.Example") from None


def feature_values(feature: memoryview) -> np.ndarray | None:
    """A list of numbers, or the tensor in a list of `tf.io.serialize_tensor`'s. A list of one adds no axis."""
    try:
        if tensors := [_tensor(data) for data in _messages(_last(feature, _BYTES_LIST), 1)]:
            values = np.stack(tensors)
        elif floats := _joined(_last(feature, _FLOAT_LIST), 1):
            values = np.frombuffer(floats, "<f4")
        else:
            values = np.array(list(_integers(_last(feature, _INT64_LIST))), np.uint64).view(np.int64)
    except ValueError:
        return None
    return np.asarray(values[0]) if len(values) == 1 else values


def _tensor(data: memoryview) -> np.ndarray:
    kind = _number(data, _DTYPE)
    if kind not in _TYPES:
        raise _WireError
    shape = [_number(dimension, 1) for dimension in _messages(_last(data, _SHAPE), 2)]
    values = np.frombuffer(_last(data, _CONTENT) or _joined(data, _VALUE_FIELDS.get(kind, 0)), "<" + _TYPES[kind])
    if len(shape) > 16 or values.size != math.prod(shape):
        raise _WireError
    return values.reshape(shape)


def _fields(data: memoryview) -> Iterator[tuple[int, int | memoryview]]:
    at = 0
    while at < len(data):
        tag, at = _varint(data, at)
        number, wire_type = divmod(tag, 8)
        if wire_type == _VARINT:
            value, at = _varint(data, at)
            yield number, value
            continue
        size, at = _varint(data, at) if wire_type == _DELIMITED else (_FIXED_BYTES.get(wire_type, len(data)), at)
        if at + size > len(data):
            raise _WireError
        yield number, data[at : at + size]
        at += size


def _varint(data: memoryview, start: int) -> tuple[int, int]:
    """The value, and where the next thing begins."""
    value = 0
    for place, byte in enumerate(data[start : start + 10]):
        value |= (byte & 0x7F) << 7 * place
        if byte < 0x80:
            return value & (1 << 64) - 1, start + place + 1
    raise _WireError


def _messages(data: memoryview, field: int) -> list[memoryview]:
    return [value for number, value in _fields(data) if number == field and not isinstance(value, int)]


def _last(data: memoryview, field: int) -> memoryview:
    return (_messages(data, field) or [memoryview(b"")])[-1]


def _joined(data: memoryview, field: int) -> bytes:
    """A repeated field of fixed width, packed or not."""
    return b"".join(_messages(data, field))


def _number(data: memoryview, field: int) -> int:
    return next((value for number, value in _fields(data) if number == field and isinstance(value, int)), 0)


def _integers(data: memoryview) -> Iterator[int]:
    for _, value in _fields(data):
        if isinstance(value, int):
            yield value
            continue
        at = 0
        while at < len(value):
            number, at = _varint(value, at)
            yield number
