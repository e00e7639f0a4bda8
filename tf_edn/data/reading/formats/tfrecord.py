"""TFRecords of `tf.train.Example`, as DICHASUS publishes: each feature is a variable with the records in front.

TensorFlow's own reader and message classes take seconds to load and are not in the runtime's install. protobuf, which
comes with onnxruntime, parses the few fields that matter.
"""

import array
import functools
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from tf_edn import limits
from tf_edn.data.reading.contents import Contents, Format
from tf_edn.data.reading.variable import Block, DamageError, Variable, check_loaded_size
from tf_edn.errors import InputError

_HEADER = struct.Struct("<QI")  # the record's length, and that length's checksum
_CHECKSUM_BYTES = 4
# TensorFlow's numbers for the types of a tensor.
_TYPES = {1: "f4", 2: "f8", 3: "i4", 4: "u1", 5: "i2", 6: "i1", 8: "c8", 9: "i8", 17: "u2", 18: "c16", 19: "f2"}
# Of `Example` and `TensorProto`: each message's fields by number, with their type. All are read as repeated.
_MESSAGES = {
    "Example": {1: "Features features"},
    "Features": {1: "Entry entries"},
    "Entry": {1: "bytes name", 2: "Feature feature"},
    "Feature": {1: "Tensors tensors", 2: "Floats floats", 3: "Integers integers"},
    "Tensors": {1: "bytes values"},
    "Floats": {1: "float values"},
    "Integers": {1: "int64 values"},
    "Tensor": {1: "int32 dtype", 2: "Shape shape", 4: "bytes content"}
    | {5: "float f4", 6: "double f8", 9: "float c8", 12: "double c16"},
    "Shape": {2: "Integers sizes"},
}


@functools.cache
def _messages() -> dict[str, Any]:
    from google.protobuf import descriptor_pb2, message_factory

    file = descriptor_pb2.FileDescriptorProto(name="tfrecord.proto", syntax="proto3")
    for name, fields in _MESSAGES.items():
        message = file.message_type.add(name=name)
        for number, (kind, field) in zip(fields, map(str.split, fields.values()), strict=True):
            typed: Any = {"type_name": kind} if kind in _MESSAGES else {"type": f"TYPE_{kind.upper()}"}
            message.field.add(name=field, number=number, label="LABEL_REPEATED", **typed)
    return message_factory.GetMessages([file])


def _parse(message: str, data: bytes) -> Any:
    from google.protobuf.message import DecodeError

    try:
        return _messages()[message].FromString(data)
    except DecodeError:
        raise InputError("its records are not examples: write each as a tf.train.Example") from None


def features(example: bytes) -> dict[str, Any]:
    entries = (entry for held in _parse("Example", example).features for entry in held.entries if entry.feature)
    return {b"".join(entry.name).decode(errors="replace"): entry.feature[-1] for entry in entries}


def feature_values(feature: Any) -> np.ndarray | None:
    """A list of numbers, or the tensors in a list of `tf.io.serialize_tensor`'s. A list of one adds no axis."""
    try:
        if feature.tensors:
            values = np.stack([_tensor(_parse("Tensor", data)) for data in feature.tensors[-1].values])
        else:
            values = np.array((feature.floats or feature.integers)[-1].values, "f4" if feature.floats else "i8")
    except (ValueError, LookupError):
        return None
    return np.asarray(values[0]) if len(values) == 1 else values


def _tensor(tensor: Any) -> np.ndarray:
    kind, shape = _TYPES[tensor.dtype[-1]], [sum(size.values) for held in tensor.shape for size in held.sizes]
    listed = np.array(getattr(tensor, kind, ()), "<f8" if kind in ("f8", "c16") else "<f4")
    return np.frombuffer(b"".join(tensor.content) or listed.tobytes(), "<" + kind).reshape(shape)


def checksum(data: bytes) -> int:
    """CRC-32C, rotated and offset as the format asks."""
    import google_crc32c

    crc = google_crc32c.value(data)
    return ((crc >> 15 | crc << 17) + 0xA282EAD8) & 0xFFFFFFFF


def _length(header: bytes) -> int | None:
    if len(header) < _HEADER.size or any(header[4:8]):
        return None
    length, stated = _HEADER.unpack_from(header)
    return length if checksum(header[:8]) == stated else None


class _Records:
    def __init__(self, stream: IO[bytes], size: int) -> None:
        self._stream, self._starts = stream, array.array("q", [0])
        while (start := self._starts[-1]) < size:
            stream.seek(start)
            length = _length(stream.read(_HEADER.size))
            if length is None or (end := start + _HEADER.size + length + _CHECKSUM_BYTES) > size:
                raise DamageError(f"it is truncated or damaged in record {len(self)}, counted from 0")
            if len(self) == limits.MAX_FILE_CHANNELS:
                raise InputError(f"it has more records than the limit of {limits.MAX_FILE_CHANNELS:,}")
            self._starts.append(end)

    def __len__(self) -> int:
        return len(self._starts) - 1

    def features(self, number: int) -> dict[str, Any]:
        start = self._stream.seek(self._starts[number] + _HEADER.size)
        length = self._starts[number + 1] - start - _CHECKSUM_BYTES
        check_loaded_size(length, "write smaller records")
        data = self._stream.read(length)
        if checksum(data) != int.from_bytes(self._stream.read(_CHECKSUM_BYTES), "little"):
            raise DamageError(f"it is damaged: record {number} fails its checksum, counted from 0")
        return features(data)


@contextmanager
def _open(path: Path) -> Iterator[Contents]:
    with path.open("rb") as stream:
        records = _Records(stream, path.stat().st_size)
        yield Contents(TFRECORD.name, [_variable(records, *feature) for feature in records.features(0).items()])


def _variable(records: _Records, name: str, feature: Any) -> Variable:
    first = feature_values(feature)
    if first is None:
        return Variable(name, holds="bytes that are not a serialised numeric tensor")
    return Variable(name, (len(records), *first.shape), first.dtype, functools.partial(_read, records, name, first))


def _read(records: _Records, name: str, first: np.ndarray, block: Block) -> np.ndarray:
    rows = []
    for number in range(len(records))[block[0]]:
        feature = records.features(number).get(name)
        values = None if feature is None else feature_values(feature)
        if values is None or (values.shape, values.dtype) != (first.shape, first.dtype):
            found = "none" if values is None else f"{values.dtype.name} {list(values.shape)}"
            raise InputError(
                f"its records differ: {name!r} is {first.dtype.name} {list(first.shape)} in record 0, "
                f"and record {number} has {found}"
            )
        rows.append(np.array(values[block[1:]]))
    return np.array(rows)


TFRECORD = Format("TFRecord", lambda head: _length(head) is not None, _open)
