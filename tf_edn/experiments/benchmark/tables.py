"""Benchmark rows as plain text."""

from collections.abc import Mapping, Sequence
from typing import Any

Row = dict[str, Any]


def format_table(rows: Sequence[Mapping[str, object]]) -> str:
    """The rows' keys are the headings. Words are set left and numbers right."""
    columns = []
    for key, first in rows[0].items():
        cells = [key.replace("_", " "), *(_cell(row[key]) for row in rows)]
        align = str.ljust if isinstance(first, str) else str.rjust
        columns.append([align(cell, max(map(len, cells))) for cell in cells])
    return "\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True))


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
    return "-" if value is None else str(value)
