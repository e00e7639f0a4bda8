"""Works out from a table's first lines how it is written, and where its numbers lie."""

import re
from collections import Counter
from dataclasses import dataclass

from tf_edn.data.reading.formats.text_cells import DIALECTS, Dialect
from tf_edn.data.reading.variable import DamageError
from tf_edn.errors import InputError

Line = tuple[int, str]

_COMMENT = re.compile(r"\s*(?:#(?![A-Z/0]+[!?]|N/A|###)|%|//)")  # but not a spreadsheet's #DIV/0! or ####
_COMMON_FACTOR = re.compile(r"\s*[\d.]+e[+-]\d+ \*\s*")
_MISSING = re.compile(r"n/?a|null|none|#.*", re.IGNORECASE)
# A letter that no number has, one in front, or no digit at all.
_WORDY = re.compile(r"[^\W\deEijIJ_]|^[a-zA-Z]|^\D*$")
_DIGIT = re.compile(r"\d")
_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_DIGITS = re.compile(r"\d+(?:[.,]\d+)*")
_JUDGED_LINES = 24
_JUDGED_CHARACTERS = 1 << 12


@dataclass(frozen=True)
class TableLayout:
    dialect: Dialect
    width: int
    columns: list[int]  # those with numbers. The others hold labels, or nothing
    first_line: int = 0
    header: list[str] | None = None

    def is_prose(self, cells: list[str]) -> bool:
        """Whether a line is a title, a header or a footer, as opposed to a row that may be damaged."""
        values = [_evident_number(self.dialect, cell) for cell in cells if cell]
        numbers = sum(value is not None for value in values)
        if any(isinstance(value, complex) for value in values) or 2 * numbers > len(self.columns):
            return False
        words = [cell for cell, value in zip(filter(None, cells), values, strict=True) if value is None]
        if len(cells) == self.width and all(_is_broken(word) or _MISSING.fullmatch(word) for word in words):
            return False
        return any(_WORDY.search(word) for word in words)


def is_comment(line: str) -> bool:
    return not line.strip() or _COMMENT.match(line) is not None


def find_layout(sample: list[Line]) -> TableLayout:
    lines = [(number, line) for number, line in sample if not is_comment(line)]
    dialect = _dialect([line for _, line in lines])
    rows = {number: cells for number, line in lines if (cells := dialect.split(line))}
    numeric = {
        number: [column for column, cell in enumerate(cells) if _evident_number(dialect, cell) is not None]
        for number, cells in rows.items()
    }
    widths = Counter[int]()
    for number, cells in rows.items():
        widths[len(cells)] += len(numeric[number])
    if not widths.total():
        raise InputError("it is text, but holds no table of numbers")
    width = widths.most_common(1)[0][0]
    # A label never has a number below the first full row, which may be a header of numbers.
    full = [number for number, cells in rows.items() if len(cells) == width and numeric[number]]
    columns = {column for number in full[len(full) > 1 :] for column in numeric[number]}
    columns |= {column for column in range(width) if any(_is_broken(rows[number][column]) for number in full[-1:])}
    columns |= {column for column in numeric[full[0]] if not _counts(rows[full[0]])}
    if len(full) == 1:  # no other row shows whether a lone i is a number, and a single row needs no label
        columns |= {column for column, cell in enumerate(rows[full[0]]) if cell.lower() in ("i", "j")}
    layout = TableLayout(dialect, width, sorted(columns))
    first, header = _start(layout, rows, dict(sample))
    _check_marks(dialect, [rows[number][column] for number in full if number >= first for column in layout.columns])
    return TableLayout(dialect, width, layout.columns, first, header)


def _evident_number(dialect: Dialect, cell: str) -> float | complex | None:
    """A lone i or j is a number within a row, but more likely a name anywhere else."""
    return None if cell.lower() in ("i", "j", "im") or re.match(r"(?i)(im|[ij])\s*\d+$", cell) else dialect.number(cell)


def _is_broken(cell: str) -> bool:
    """Whether a cell that is no number was meant as one, unlike a label, a date or a time."""
    return re.match(r"\(?[+-]?\d*[.,]\d+(?![.\d])", cell) is not None


def _dialect(lines: list[str]) -> Dialect:
    """The one that leaves the least of the text unread. Titles come first, so the last lines are judged."""
    judged = [line[:_JUDGED_CHARACTERS] for line in lines if _DIGIT.search(line)][-_JUDGED_LINES:]

    def merit(dialect: Dialect) -> tuple[int, int]:
        rows = [dialect.split(line) for line in judged]
        digits = [[len(_DIGIT.findall(cell)) for cell in row if dialect.number(cell) is not None] for row in rows]
        # With 1,5 2,5 or 1,5+2,5i both readings of the comma can make numbers, but not of as much.
        return sum(map(sum, digits)), dialect.separator == "," and dialect.decimal == "."

    return max(DIALECTS, key=merit)


def _start(layout: TableLayout, rows: dict[int, list[str]], lines: dict[int, str]) -> tuple[int, list[str] | None]:
    """The number of the first line of values, and the header above it."""
    first = next((number for number, cells in rows.items() if not layout.is_prose(cells)), max(rows) + 1)
    if first < max(rows) and _counts(rows[first]) and not _counts(rows[max(rows)]):
        return first + 1, rows[first] if len(rows[first]) == layout.width else None
    above = [line for number, line in lines.items() if number < first and line.strip()]
    if any(_COMMON_FACTOR.fullmatch(line) for line in above):
        raise InputError("it is MATLAB's display of a matrix, with a common factor: save it with writematrix")
    headers = []
    for line in reversed(above[-3:]):
        cells = layout.dialect.split(_COMMENT.sub("", line, count=1) if is_comment(line) else line)
        if len(cells) > layout.width and first == max(rows) and _are_headings(cells):
            raise DamageError(f"it is truncated: its header has {len(cells)} columns, and its row {layout.width}")
        # R leaves out the heading of its row names.
        if len(cells) == layout.width or (len(cells) == layout.width - 1 and 0 not in layout.columns):
            headers.append([""] * (layout.width - len(cells)) + cells)
    # A row of units repeats itself, and the names do not.
    return first, max(headers, key=lambda cells: len(set(cells)), default=None)


def _are_headings(cells: list[str]) -> bool:
    """Whether the last cells differ only in their numbers, as a title's words do not."""
    return len(cells) > 2 and len({_DIGITS.sub("0", cell) for cell in cells[-3::2]}) == 1 and cells[-3] != cells[-1]


def _counts(cells: list[str]) -> bool:
    """Whether the cells number the columns from 0 or 1, as pandas heads them, perhaps after a label's heading."""
    cells = cells[not cells[0].isdecimal() :]
    return len(cells) > 1 and any(cells == [str(start + at) for at in range(len(cells))] for start in (0, 1))


def _check_marks(dialect: Dialect, cells: list[str]) -> None:
    """Refuses 1,234 beside 56, where the mark may set off thousands as well as decimals."""
    runs = [run for cell in cells for run in _DIGITS.findall(cell)]
    marked = [run for run in runs if not run.isdecimal()]
    # Where a comma parts the cells, a point is the decimal mark.
    doubtful = dialect.decimal == "," or dialect.separator == ";"
    if doubtful and 0 < len(marked) < len(runs) and all(map(_THOUSANDS.fullmatch, marked)):
        raise InputError(f"{marked[0]!r} may have a decimal mark or a thousands separator: save it without the latter")
