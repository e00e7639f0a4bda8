"""Reports of a fixed length: fields, then the CRC, most significant bit first, padded with zeros."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from tf_edn.errors import InputError
from tf_edn.feedback import crc as crcs


class PackedFormat:
    """One budget's reports. `columns` is how many indices `read` returns, with zeros past the last field."""

    def __init__(self, widths: Sequence[int], crc: bool, columns: int | None = None) -> None:
        self._widths = tuple(widths)
        self._crc_bits = crcs.crc_bits(sum(widths)) if crc else 0
        self.bits: int = sum(widths) + self._crc_bits
        self.length = -(-self.bits // 8)
        self.columns = len(widths) if columns is None else columns

    @cached_property
    def _reader(self) -> np.ndarray:
        """Fields and parity checks are both linear in the bits, so one product reads every report at once."""
        widths = self._widths
        exact = np.float32 if max(widths) <= 24 else np.float64
        reader = np.zeros((8 * self.length, self.columns + self._crc_bits), exact)
        for field, (width, end) in enumerate(zip(widths, np.cumsum(widths), strict=True)):
            reader[end - width : end, field] = 2 ** np.arange(width)[::-1]
        if self._crc_bits:
            reader[: self.bits, self.columns :] = crcs.check_matrix(self.bits, self._crc_bits)
        return reader

    def write(self, indices: Sequence[int]) -> bytes:
        """The report of one index for each field."""
        value = 0
        for index, width in zip(indices, self._widths, strict=True):
            if index >> width:
                raise InputError(f"index {index} does not fit in a field of {width} bits")
            value = value << width | index
        if self._crc_bits:
            value = crcs.attach(value, self._crc_bits)
        return (value << -self.bits % 8).to_bytes(self.length, "big")

    def intact(self, report: bytes) -> bool:
        """Whether one report passes its CRC, if it has one. Its fields stay packed."""
        self._check_lengths([report])
        return not (self._crc_bits and crcs.remainder(int.from_bytes(report) >> -self.bits % 8, self._crc_bits))

    def read(self, reports: Sequence[bytes]) -> tuple[np.ndarray, np.ndarray | None]:
        """int32 indices [reports, columns], and which reports are intact [reports], or None if all are."""
        self._check_lengths(reports)
        bits = np.unpackbits(np.frombuffer(b"".join(reports), np.uint8))
        values = bits.astype(self._reader.dtype).reshape(len(reports), -1).dot(self._reader).astype(np.int32)
        if not self._crc_bits:
            return values, None
        failed = values[:, self.columns :] & 1
        return values[:, : self.columns], ~failed.any(1) if np.count_nonzero(failed) else None

    def _check_lengths(self, reports: Sequence[bytes]) -> None:
        if set(map(len, reports)) != {self.length}:
            length = next(len(report) for report in reports if len(report) != self.length)
            raise InputError(f"a report of {self.bits} bits is {self.length} bytes long: got one of {length}")
