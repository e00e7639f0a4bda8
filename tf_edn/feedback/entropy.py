"""Reports of varying length: constriction's range coder, cut to the fewest bytes that still decode."""

from collections.abc import Sequence
from itertools import accumulate

import constriction
import numpy as np

from tf_edn.errors import InputError
from tf_edn.feedback import crc as crcs

PRECISION = 24  # constriction's probabilities are multiples of 2^-24
WORD_BITS = 32


def _model(frequencies: Sequence[int]) -> object:
    # constriction adds 1 to each weight and scales them to fill the rest of 2^24. Integers that
    # already fill it make that scale exactly 1, so no rounding can differ between machines.
    spare, total = (1 << PRECISION) - len(frequencies), sum(frequencies)
    edges = [running * spare // total for running in accumulate(frequencies, initial=0)]
    return constriction.stream.model.Categorical(np.diff(edges).astype(np.float64), perfect=False)


class EntropyFormat:
    """A report is the leading bits of a binary fraction inside the coder's final interval, then the CRC."""

    bits = None

    def __init__(self, frequencies: Sequence[Sequence[int]], crc: bool) -> None:
        self._sizes = [len(table) for table in frequencies]
        # An index with a single value takes no bits.
        self._models = [_model(table) if len(table) > 1 else None for table in frequencies]
        self._crc = crc
        self._shortest = 3 if crc else 1
        self.columns = len(frequencies)
        # No index costs more than its precision and a rounding; the rest is the coder's last words and the CRC.
        self._longest = (PRECISION + 1) * self.columns // 8 + 12

    def write(self, indices: Sequence[int]) -> bytes:
        """The shortest report of one index for each table."""
        encoder = constriction.stream.queue.RangeEncoder()
        for index, size, model in zip(indices, self._sizes, self._models, strict=True):
            if not 0 <= index < size:
                raise InputError(f"index {index} is outside its table of {size} values")
            if model is not None:
                encoder.encode(index, model)
        words = encoder.get_compressed().astype(">u4").tobytes()

        # The payloads that decode form an interval around the coder's own, so at each
        # length it is enough to try that one rounded down and rounded up.
        best = (0, 0)
        for length in range(max(len(words) + 2, self._shortest), self._shortest - 1, -1):
            bits = 8 * length - self._crc_bits(length)
            down, cut = divmod(int.from_bytes(words, "big") << bits, 1 << 8 * len(words))
            if not cut or self._decode(down, bits) == list(indices):
                best = (down, length)
            elif down + 1 < 1 << bits and self._decode(down + 1, bits) == list(indices):
                best = (down + 1, length)
            else:
                break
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
        padded = (payload << -bits % WORD_BITS).to_bytes(4 * -(-bits // WORD_BITS), "big")
        decoder = constriction.stream.queue.RangeDecoder(np.frombuffer(padded, ">u4").astype(np.uint32))
        try:
            return [0 if model is None else decoder.decode(model) for model in self._models]
        except AssertionError:  # constriction's word for bits that no encoder could have written
            return None
