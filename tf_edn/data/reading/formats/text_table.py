"""Text tables, as NumPy, MATLAB, pandas and spreadsheets save them: one array [rows, columns].

The first lines show how the table is written and where its numbers lie. The headings show which columns are the
channel, and which pairs of them are one complex value.
"""

import array
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from tf_edn.data.reading.contents import Contents, Format
from tf_edn.data.reading.formats.text_cells import DIALECTS, Dialect, encoding_of, read_lines
from tf_edn.data.reading.variable import JOINS, POLAR_WORDS, DamageError, Variable, check_loaded_size
from tf_edn.errors import InputError

_SAMPLED_LINES = 200
_SAMPLED_CHARACTERS = 1 << 16
_SUMMARY = re.compile(r"(grand |sub)?total|sum|mean|average", re.IGNORECASE)
Line = tuple[int, str]

_COMMENT = re.compile(r"\s*(?:#(?![A-Z/0]+[!?]|N/A|###)|%|//)")  # but not a spreadsheet's #DIV/0! or ####
_COMMON_FACTOR = re.compile(r"\s*[\d.]+e[+-]\d+ \*\s*")
_MISSING = re.compile(r"n/?a|n\.a\.|null|none|\?|#.*", re.IGNORECASE)
# A letter that no number has, one in front, or no digit at all.
_WORDY = re.compile(r"[^\W\deEijIJ_]|^[a-zA-Z]|^\D*$")
_DIGIT = re.compile(r"\d")
_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_DIGITS = re.compile(r"\d+(?:[.,]\d+)*")
_JUDGED_LINES = 24
_JUDGED_CHARACTERS = 1 << 12
# A part's name at either end of a heading, or as a word within it: re0, h0_re, Re(h0), h0.real, I0 and Q0.
_PART_WORDS = (("real", "imaginary"), ("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q"))
_LEAST_COUNTED_ROWS = 3


@dataclass(frozen=True)
class _TableLayout:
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
        if len(cells) == self.width and all(_MISSING.fullmatch(cells[column]) for column in self.columns):
            return False
        words = [cell for cell, value in zip(filter(None, cells), values, strict=True) if value is None]
        if len(cells) == self.width and all(_is_broken(word) or _MISSING.fullmatch(word) for word in words):
            return False
        return any(_WORDY.search(word) for word in words)


@contextmanager
def _open(path: Path) -> Iterator[Contents]:
    with closing(read_lines(path)) as lines:  # type: ignore[type-var]
        sample = _sample(lines)
        layout = _find_layout(sample)
        values, spelled_complex, notes = _read(itertools.chain(sample, lines), layout)
    names = layout.header and [layout.header[column] for column in layout.columns]
    values, names, left_out = _without_labels(values, spelled_complex, names)
    if layout.header and layout.header[-1].isdecimal() and not np.iscomplexobj(values):
        notes.append("left out its first row, which numbers the columns")
    table, moved = Variable.of("table", values), list[str]()
    if names and table.is_complex:
        values, moved = _in_numbered_order(values, names)
        table = Variable.of("table", values)
    elif names and (joined := _joined_by_header(values, names)) is not None:
        values, moved = _in_numbered_order(*joined)
        table = replace(table, joined=Variable.of("table", values))
    yield Contents(TABLE.name, [table], drops_trailing_ones=True, notes=notes + left_out + moved)


def _sample(lines: Iterator[Line]) -> list[Line]:
    sample, counted, characters = [], 0, 0
    for line in lines:
        sample.append(line)
        counted, characters = counted + (not _is_comment(line[1])), characters + len(line[1])
        if counted >= _SAMPLED_LINES or (counted > 8 and characters > _SAMPLED_CHARACTERS) or characters > 1 << 26:
            break
    return sample


def _read(lines: Iterator[Line], layout: _TableLayout) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """The values [rows, columns], whether each column has a cell that is spelled as complex, and notes."""
    dialect, parts, complex_cells = layout.dialect, array.array("d"), np.zeros(len(layout.columns), int)
    footer, rows = None, 0
    for number, line in lines:
        if number < layout.first_line or _is_comment(line) or (cells := dialect.split(line)) in ([], layout.header):
            continue
        values = [dialect.number(cells[column]) for column in layout.columns if column < len(cells)]
        is_row = len(values) == len(layout.columns) and None not in values and len(cells) <= layout.width
        if (not is_row and layout.is_prose(cells)) or _SUMMARY.fullmatch(cells[0]):
            footer = footer or (number, line.strip())
            continue
        if footer:
            raise DamageError(f"line {footer[0]} is text within the table: {footer[1][:60]!r}")
        if not is_row:
            raise _bad_row(number, cells, layout)
        spelled = [isinstance(value, complex) for value in values]
        if not line.endswith("\n"):
            # The rows above show how a row ends. With none, its own other cells must.
            ends_complex = complex_cells[-1] == rows if rows else len(spelled) > 2 and all(spelled[:-1])
            if ends_complex and not spelled[-1]:
                raise DamageError(f"it seems truncated: line {number} ends in {cells[-1]!r}, with no imaginary part")
            if not rows and (line.rstrip("-+ ").endswith(",") or line.count("(") > line.count(")")):
                raise DamageError(f"it seems truncated: line {number} ends in {line[-20:]!r}")
        complex_cells += spelled
        parts.frombytes(np.array(values, complex).tobytes())
        rows += 1
        check_loaded_size(len(parts) * parts.itemsize, "save the channels as .npy or HDF5")
    if not rows:
        raise InputError("it is text, but holds no table of numbers")
    table = np.frombuffer(parts, complex).reshape(rows, -1)
    notes = [f"left out the text from line {footer[0]} on: {footer[1][:60]!r}"] if footer else []
    return table if complex_cells.any() else table.real, complex_cells > 0, notes


def _bad_row(number: int, cells: list[str], layout: _TableLayout) -> InputError:
    if not layout.columns[-1] < len(cells) <= layout.width:
        return DamageError(
            f"it is truncated or ragged: line {number} has {len(cells)} columns, and others have {layout.width}"
        )
    column = next(column for column in layout.columns if layout.dialect.number(cells[column]) is None)
    if not cells[column]:
        return DamageError(f"line {number}, column {column + 1} is empty")
    mark = f" with the decimal mark {layout.dialect.decimal!r}" * bool(re.search(r"\d[.,]\d", cells[column]))
    return DamageError(f"line {number}, column {column + 1} is not a number{mark}: {cells[column][:60]!r}")


def _is_comment(line: str) -> bool:
    return not line.strip() or _COMMENT.match(line) is not None


def _find_layout(sample: list[Line]) -> _TableLayout:
    lines = [(number, line) for number, line in sample if not _is_comment(line)]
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
    # n/a stands for a number, unless it lies beside them under a heading.
    headed = full[0] > min(rows) and columns
    span = range(min(columns), max(columns)) if headed else range(width)
    columns |= {column for column in span if all(_MISSING.fullmatch(rows[number][column]) for number in full)}
    layout = _TableLayout(dialect, width, sorted(columns))
    first, header = _start(layout, rows, dict(sample))
    _check_marks(dialect, [rows[number][column] for number in full if number >= first for column in layout.columns])
    return _TableLayout(dialect, width, layout.columns, first, header)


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


def _start(layout: _TableLayout, rows: dict[int, list[str]], lines: dict[int, str]) -> tuple[int, list[str] | None]:
    """The number of the first line of values, and the header above it."""
    first = next((number for number, cells in rows.items() if not layout.is_prose(cells)), max(rows) + 1)
    if first < max(rows) and _counts(rows[first]) and not _counts(rows[max(rows)]):
        return first + 1, rows[first] if len(rows[first]) == layout.width else None
    above = [line for number, line in lines.items() if number < first and line.strip()]
    if any(_COMMON_FACTOR.fullmatch(line) for line in above):
        raise InputError("it is MATLAB's display of a matrix, with a common factor: save it with writematrix")
    headers = []
    for line in reversed(above[-3:]):
        cells = layout.dialect.split(_COMMENT.sub("", line, count=1) if _is_comment(line) else line)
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


def _without_labels(
    values: np.ndarray, is_complex: np.ndarray, names: list[str] | None
) -> tuple[np.ndarray, list[str] | None, list[str]]:
    """The table and its headings without row numbers, positions and the like, and notes on what was left out.

    values: [rows, columns]. is_complex: [columns], whether any of a column's cells is spelled as complex.
    """
    label = np.zeros(values.shape[1], bool)
    if values.shape[1] > 1 and not is_complex[0]:
        headed_apart = names is not None and _pattern(names[0]) not in map(_pattern, names[1:])
        enough = len(values) >= _LEAST_COUNTED_ROWS or headed_apart or (is_complex[1:].all() and len(values) > 1)
        label[0] = enough and any(np.array_equal(values[:, 0], np.arange(len(values)) + start) for start in (0, 1))
    numbered = bool(label[0])
    if names is not None and is_complex.any():
        patterns = {_pattern(name) for name, kept in zip(names, is_complex, strict=True) if kept}
        # Headings that share nothing, such as A, B and C, say nothing about a real column among them.
        if max(Counter(map(_pattern, np.array(names)[is_complex])).values()) > 1 or is_complex.sum() == 1:
            label |= ~is_complex & [_pattern(name) not in patterns for name in names]
    notes = ["left out its first column, which numbers the rows"] * numbered
    if others := [names[column] for column in np.flatnonzero(label)[numbered:]] if names else []:
        notes.append(f"left out the real columns {', '.join(repr(name[:40]) for name in others[:8])}")
    if is_complex.any() and len(values) > 1 and (real := np.flatnonzero(~is_complex & ~label)).size:
        notes.append(f"column {real[0] + 1} of its numbers is real in every row: check that it is part of the channel")
    kept = np.flatnonzero(~label)
    return values[:, kept] if label.any() else values, names and [names[column] for column in kept], notes


def _joined_by_header(values: np.ndarray, names: list[str]) -> tuple[np.ndarray, list[str]] | None:
    """The complex table [rows, pairs] and its headings, if the headings pair its columns as parts or as polar."""
    for words in (*_PART_WORDS, *POLAR_WORDS):
        real, imaginary = (_headed(names, word) for word in words)
        # Each imaginary column must belong to a real one. Others, such as a position, may stand beside them.
        if real and sorted(real.values()) == sorted(imaginary.values()):
            by_rest = sorted(imaginary, key=imaginary.__getitem__)
            twin = dict(zip(sorted(real, key=real.__getitem__), by_rest, strict=True))
            sides = (list(real), [twin[column] for column in real])
            parts = (Variable.of(word, values[:, side]) for word, side in zip(words, sides, strict=True))
            joined = JOINS["@" if words in POLAR_WORDS else ","](*parts)
            return joined.read((slice(None), slice(None))), list(real.values())
    return None


def _in_numbered_order(values: np.ndarray, names: list[str]) -> tuple[np.ndarray, list[str]]:
    """The table with columns such as p0, p1, p10, p2 in the order of their numbers, and a note if they moved."""
    numbers = [int(found[0]) for name in names if len(found := re.findall(r"[0-9]{1,9}", name)) == 1]
    if len(set(numbers)) < len(names) or len(set(map(_pattern, names))) > 1 or numbers == sorted(numbers):
        return values, []
    return values[:, np.argsort(numbers)], ["put its columns in the order of the numbers in their headings"]


def _headed(names: list[str], word: str) -> dict[int, str]:
    """The columns whose heading has the word, each with the rest of its heading."""
    pattern = re.compile(rf"(?<![a-z]){word}(?![a-z])")
    # The capital in hRe or ReH parts words too.
    parted = (re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower() for name in names)
    return {column: pattern.sub("", name, count=1) for column, name in enumerate(parted) if pattern.search(name)}


def _pattern(name: str) -> str:
    return re.sub(r"\d+", "0", name.lower())


TABLE = Format("text table", lambda head: encoding_of(head) is not None, _open)
