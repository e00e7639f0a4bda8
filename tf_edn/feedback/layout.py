"""How an encoder's integer indices are laid out in a report."""

from dataclasses import dataclass


@dataclass(frozen=True)
class FixedLayout:
    """For each budget, the width in bits of each index. An index of width 0 is always 0."""

    fields: tuple[tuple[int, ...], ...]
    default: int  # a position in `fields`


@dataclass(frozen=True)
class EntropyLayout:
    """For each index, how often each of its values occurs, as positive integers."""

    frequencies: tuple[tuple[int, ...], ...]


ReportLayout = FixedLayout | EntropyLayout
