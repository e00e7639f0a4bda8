"""Between a layout's indices and report bytes, at any of its budgets."""

from collections.abc import Sequence

import numpy as np

from tf_edn import limits
from tf_edn.errors import InputError
from tf_edn.feedback.checksum import CheckedFormat
from tf_edn.feedback.crc import crc_bits
from tf_edn.feedback.entropy import EntropyFormat
from tf_edn.feedback.layout import FixedLayout, ReportLayout, StagedLayout
from tf_edn.feedback.packing import PackedFormat

Report = bytes | None


class ReportCodec:
    """A `budget` is a position in the layout; `bits` is a budget's length on air, any CRC included.

    With a `key`, each report ends in a checksum of 16 further bits, which fails under another key.
    """

    def __init__(self, layout: ReportLayout, crc: bool, key: bytes | None = None) -> None:
        forms: Sequence[PackedFormat | EntropyFormat]
        if isinstance(layout, FixedLayout):
            widest = max(map(len, layout.fields))
            forms = [PackedFormat(widths, crc, widest) for widths in layout.fields]
            default = layout.default
        else:
            forms, default = [EntropyFormat(layout.frequencies, crc)], 0
        self._formats = [form if key is None else CheckedFormat(form, key) for form in forms]
        self.budgets = tuple(form.bits for form in self._formats if form.bits is not None)
        self.default_bits = self._formats[default].bits
        self._positions: dict[object, int] = {None: default} | {bits: at for at, bits in enumerate(self.budgets)}
        self._layout, self._crc, self._key = layout, crc, key
        if isinstance(layout, StagedLayout):
            payloads = range(limits.MIN_NR_REPORT_BITS, limits.MAX_REPORT_BITS + 1)
            others = {bits + crc * crc_bits(bits): len(forms) + bits for bits in payloads}
            self._positions = dict([*others.items(), *self._positions.items()])
            self.lengths = min(others), max(others)

    def budget(self, bits: object) -> int:
        """The budget of `bits` on air. None is the default."""
        try:
            return self._positions[bits]
        except (KeyError, TypeError):
            if not self.budgets:
                raise InputError(f"this bundle's reports vary in length, so leave bits out: got {bits!r:.40}") from None
            if isinstance(self._layout, StagedLayout):
                low, high = self.lengths
                raise InputError(f"bits must be an integer from {low} to {high}: got {bits!r:.40}") from None
            offered = ", ".join(map(str, self.budgets))
            raise InputError(f"bits must be one of this bundle's budgets ({offered}): got {bits!r:.40}") from None

    def write(self, indices: np.ndarray, budget: int) -> list[bytes]:
        """The reports of integer `indices` [reports, fields of the budget]."""
        return list(map(self._format(budget).write, indices.tolist()))

    def write_with_tail(self, indices: Sequence[int], budget: int, tail: int, tail_bits: int) -> bytes:
        """A staged report whose payload ends in `tail`, after the fields of one that is `tail_bits` shorter."""
        assert isinstance(self._layout, StagedLayout)
        widths = self._layout.widths(self._layout.payload(budget) - tail_bits)
        return self._packed((*widths, tail_bits)).write([*indices, tail])

    def read(self, reports: Sequence[Report], budget: int | np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """int32 indices [reports, widest fields], and which reports arrived intact, or None if all did.

        `budget` is one for all or one for each. A missing or damaged report reads as zeros.
        """
        if isinstance(budget, int) and set(map(type, reports)) == {bytes}:
            indices, intact = self._format(budget).read(reports)  # type: ignore[arg-type]
            if intact is None:
                return indices, None
        else:
            indices, intact = self._read_mixed(reports, budget)
        indices *= intact[:, None]
        return indices, intact if np.count_nonzero(intact) < len(intact) else None

    def intact(self, report: Report, budget: int) -> tuple[bytes | None, int]:
        """A staged `report` as bytes, or None if it is missing or damaged, and the bits of its payload."""
        assert isinstance(self._layout, StagedLayout)
        payload = self._layout.payload(budget)
        if report is None:
            return None, payload
        report = _as_bytes(report)
        return report if self._packed([payload]).intact(report) else None, payload

    def _format(self, budget: int) -> PackedFormat | EntropyFormat | CheckedFormat:
        if not isinstance(self._layout, StagedLayout) or budget < len(self._formats):
            return self._formats[budget]
        return self._packed(self._layout.widths(self._layout.payload(budget)))

    def _packed(self, widths: Sequence[int]) -> PackedFormat | CheckedFormat:
        form = PackedFormat(widths, self._crc)
        return form if self._key is None else CheckedFormat(form, self._key)

    def _read_mixed(self, reports: Sequence[Report], budget: int | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        each = [budget] * len(reports) if isinstance(budget, int) else budget.tolist()
        present = [row for row, report in enumerate(reports) if report is not None]
        indices = np.zeros((len(reports), self._formats[0].columns), np.int32)
        intact = np.zeros(len(reports), bool)
        for position in set(each):
            if group := [row for row in present if each[row] == position]:
                rows = np.array(group)
                indices[rows], passed = self._format(position).read([_as_bytes(reports[row]) for row in group])
                intact[rows] = True if passed is None else passed
        return indices, intact


def _as_bytes(report: object) -> bytes:
    if isinstance(report, bytes):
        return report
    if isinstance(report, bytearray | memoryview):
        return bytes(report)
    if isinstance(report, np.ndarray) and report.dtype == np.uint8 and report.ndim == 1:
        return report.tobytes()
    raise InputError(f"a report must be bytes, or None if it is missing: got {type(report).__name__}")
