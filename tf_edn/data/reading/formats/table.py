"""Text tables, as NumPy, MATLAB, pandas and spreadsheets save them: one array [rows, columns]."""

import array
import itertools
import re
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from tf_edn.data.reading.contents import Contents, Format
from tf_edn.data.reading.formats.table_columns import in_numbered_order, joined_by_header, without_labels
from tf_edn.data.reading.formats.table_layout import Line, TableLayout, find_layout, is_comment
from tf_edn.data.reading.formats.text_lines import encoding_of, read_lines
from tf_edn.data.reading.variable import DamageError, Variable, check_loaded_size
from tf_edn.errors import InputError

_SAMPLED_LINES = 200
_SAMPLED_CHARACTERS = 1 << 16
_SUMMARY = re.compile(r"(grand |sub)?total|sum|mean|average", re.IGNORECASE)


@contextmanager
def _open(path: Path) -> Iterator[Contents]:
    with closing(read_lines(path)) as lines:  # type: ignore[type-var]
        sample = _sample(lines)
        layout = find_layout(sample)
        values, spelled_complex, notes = _read(itertools.chain(sample, lines), layout)
    names = layout.header and [layout.header[column] for column in layout.columns]
    values, names, left_out = without_labels(values, spelled_complex, names)
    if layout.header and layout.header[-1].isdecimal() and not np.iscomplexobj(values):
        notes.append("left out its first row, which numbers the columns")
    table, moved = Variable.of("table", values), list[str]()
    if names and table.is_complex:
        values, moved = in_numbered_order(values, names)
        table = Variable.of("table", values)
    elif names and (joined := joined_by_header(values, names)) is not None:
        values, moved = in_numbered_order(*joined)
        table = replace(table, joined=Variable.of("table", values))
    yield Contents(TABLE.name, [table], drops_trailing_ones=True, notes=notes + left_out + moved)


def _sample(lines: Iterator[Line]) -> list[Line]:
    sample, counted, characters = [], 0, 0
    for line in lines:
        sample.append(line)
        counted, characters = counted + (not is_comment(line[1])), characters + len(line[1])
        if counted >= _SAMPLED_LINES or (counted > 8 and characters > _SAMPLED_CHARACTERS) or characters > 1 << 26:
            break
    return sample


def _read(lines: Iterator[Line], layout: TableLayout) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """The values [rows, columns], whether each column has a cell that is spelled as complex, and notes."""
    dialect, parts, complex_cells = layout.dialect, array.array("d"), np.zeros(len(layout.columns), int)
    footer, rows = None, 0
    for number, line in lines:
        if number < layout.first_line or is_comment(line) or (cells := dialect.split(line)) in ([], layout.header):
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


def _bad_row(number: int, cells: list[str], layout: TableLayout) -> InputError:
    if not layout.columns[-1] < len(cells) <= layout.width:
        return DamageError(
            f"it is truncated or ragged: line {number} has {len(cells)} columns, and others have {layout.width}"
        )
    column = next(column for column in layout.columns if layout.dialect.number(cells[column]) is None)
    if not cells[column]:
        return DamageError(f"line {number}, column {column + 1} is empty")
    mark = f" with the decimal mark {layout.dialect.decimal!r}" * bool(re.search(r"\d[.,]\d", cells[column]))
    return DamageError(f"line {number}, column {column + 1} is not a number{mark}: {cells[column][:60]!r}")


TABLE = Format("text table", lambda head: encoding_of(head) is not None, _open)
