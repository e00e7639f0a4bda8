"""Two more bytes on the air, which hold only if both ends mean the same by a report's bits."""

from binascii import crc_hqx
from collections.abc import Sequence

import numpy as np

from tf_edn.errors import InputError
from tf_edn.feedback.entropy import EntropyFormat
from tf_edn.feedback.packing import PackedFormat


class CheckedFormat:
    """A report of `form`, and then the CRC-16 of TS 38.212 over the `key` and that report. The key is not sent."""

    def __init__(self, form: PackedFormat | EntropyFormat, key: bytes) -> None:
        self._form, self._start = form, crc_hqx(key, 0)
        self.bits, self.columns = form.bits, form.columns

    def write(self, indices: Sequence[int]) -> bytes:
        report = self._form.write(indices)
        return report + crc_hqx(report, self._start).to_bytes(2)

    def intact(self, report: bytes) -> bool:
        """Whether one report of a fixed length passes both checks."""
        assert isinstance(self._form, PackedFormat)
        self._check_lengths([report])
        return crc_hqx(report, self._start) == 0 and self._form.intact(report[:-2])

    def read(self, reports: Sequence[bytes]) -> tuple[np.ndarray, np.ndarray]:
        """int32 indices [reports, columns], and which reports are intact [reports]."""
        self._check_lengths(reports)
        indices, intact = self._form.read([report[:-2] for report in reports])
        held = np.array([crc_hqx(report, self._start) == 0 for report in reports])
        return indices, held if intact is None else held & intact

    def _check_lengths(self, reports: Sequence[bytes]) -> None:
        if isinstance(self._form, PackedFormat) and (wrong := set(map(len, reports)) - {self._form.length + 2}):
            raise InputError(
                f"a report of {self.bits} bits is {self._form.length + 2} bytes long with its checksum: "
                f"got one of {min(wrong)}"
            )
