"""Reports of varying length: a range coder in exact integers, cut to the fewest bytes that still decode.

The code is that of the constriction library, which the tests compare it with. The library itself has no wheel for
Linux on aarch64, where base stations run. export/format.md specifies the arithmetic.
"""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from tf_edn.errors import InputError
from tf_edn.feedback import crc as crcs

PRECISION = 24  # probabilities are multiples of 2^-24
WORD_BITS = 32
_WORD = 1 << WORD_BITS


def _edges(frequencies: Sequence[int]) -> list[int]:
    """Where each value's share of 2^24 starts, and where the last ends. Every share is at least 1."""
    spare, total = (1 << PRECISION) - len(frequencies), sum(frequencies)
    return [at + int(running) * spare // int(total) for at, running in enumerate(accumulate(frequencies, initial=0))]


class EntropyFormat:
    """A report is the leading bits of a binary fraction inside the coder's final interval, then the CRC."""

    bits = None

    def __init__(self, frequencies: Sequence[Sequence[int]], crc: bool) -> None:
        self._tables = [_edges(table) for table in frequencies]
        self._crc = crc
        self._shortest = 3 if crc else 1
        self.columns = len(frequencies)
        # No index costs more than its precision and a rounding; the rest is the coder's last words and the CRC.
        self._longest = (PRECISION + 1) * self.columns // 8 + 12

    def write(self, indices: Sequence[int]) -> bytes:
        """The shortest report of one index for each table."""
        # The interval is [start, start + span) / 2^scale.
        start, span, scale = 0, _WORD**2 - 1, 2 * WORD_BITS
        for index, edges in zip(indices, self._tables, strict=True):
            if not 0 <= index < len(edges) - 1:
                raise InputError(f"index {index} is outside its table of {len(edges) - 1} values")
            if len(edges) == 2:  # an index with a single value takes no bits
                continue
            step = span >> PRECISION
            start += step * edges[index]
            span = step * (edges[index + 1] - edges[index])
            if span < _WORD:
                start, span, scale = start << WORD_BITS, span << WORD_BITS, scale + WORD_BITS

        # If a fraction of some length falls inside, so does one of each greater length.
        first, best = start + -start % _WORD, (0, 0)
        for length in range(scale // 8 + 2, self._shortest - 1, -1):
            bits = 8 * length - self._crc_bits(length)
            payload = -(-first << bits >> scale)
            if payload << scale >= start + span << bits:
                break
            best = (payload, length)
        payload, length = best
        return (crcs.attach(payload, self._crc_bits(length)) if self._crc else payload).to_bytes(length, "big")

    def read(self, reports: Sequence[bytes]) -> tuple[np.ndarray, np.ndarray | None]:
        """int32 indices [reports, columns], and which reports are intact [reports], or None if all are."""
        rows = [self._read_one(report) for report in reports]
        indices = np.array([row or [0] * self.columns for row in rows], np.int32)
        return indices, np.array([row is not None for row in rows]) if None in rows else None

    def _crc_bits(self, length: int) -> int:
        """Three bytes hold 18 payload bits and the short CRC; four or more hold the long one."""
        return crcs.crc_bits(8 * length - min(crcs.GENERATORS)) if self._crc else 0

    def _read_one(self, report: bytes) -> list[int] | None:
        if not self._shortest <= len(report) <= self._longest:
            return None
        value, crc_bits = int.from_bytes(memoryview(report), "big"), self._crc_bits(len(report))
        if crc_bits and crcs.remainder(value, crc_bits):
            return None
        return self._decode(value >> crc_bits, 8 * len(report) - crc_bits)

    def _decode(self, payload: int, bits: int) -> list[int] | None:
        """None for bits that no encoder could have written."""
        span, scale, indices = _WORD**2 - 1, 2 * WORD_BITS, []
        offset = payload << scale >> bits
        for edges in self._tables:
            if len(edges) == 2:
                indices.append(0)
                continue
            step = span >> PRECISION
            index = bisect_right(edges, offset // step) - 1
            if index == len(edges) - 1:
                return None
            indices.append(index)
            offset -= step * edges[index]
            span = step * (edges[index + 1] - edges[index])
            if span < _WORD:
                span, scale = span << WORD_BITS, scale + WORD_BITS
                offset = offset << WORD_BITS | (payload << scale >> bits) % _WORD
        return indices
