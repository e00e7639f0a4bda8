"""TFRecords of `tf.train.Example`, as DICHASUS publishes: each feature is a variable with the records in front."""

import array
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from tf_edn import limits
from tf_edn.data.reading.contents import Contents, Format
from tf_edn.data.reading.formats.tf_example import feature_values, features
from tf_edn.data.reading.variable import Block, DamageError, Variable, check_loaded_size
from tf_edn.errors import InputError

_HEADER = struct.Struct("<QI")  # the record's length, and that length's checksum
_CHECKSUM_BYTES = 4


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

    def features(self, number: int) -> dict[str, memoryview]:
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


def _variable(records: _Records, name: str, feature: memoryview) -> Variable:
    first = feature_values(feature)
    if first is None:
        return Variable(name, holds="bytes that are not a serialised numeric tensor")
    return Variable(name, (len(records), *first.shape), first.dtype, partial(_read, records, name, first))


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
