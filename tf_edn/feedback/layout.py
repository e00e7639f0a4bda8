"""How an encoder's integer indices are laid out in a report."""

from dataclasses import dataclass


@dataclass(frozen=True)
class FixedLayout:
    """For each budget, the width in bits of each index. An index of width 0 is always 0."""

    fields: tuple[tuple[int, ...], ...]
    default: int  # a position in `fields`


@dataclass(frozen=True)
class StagedLayout(FixedLayout):
    """Reports of any length, each the start of a longer one: a header, and as much of the stages as fits."""

    header: tuple[int, ...]
    stage_bits: int
    stages: int

    def payload(self, budget: int) -> int:
        """The bits of a `budget`: a position in `fields`, or past those, their number plus any length."""
        return sum(self.fields[budget]) if budget < len(self.fields) else budget - len(self.fields)

    def widths(self, bits: int) -> tuple[int, ...]:
        """The fields of a payload of `bits`."""
        starts = (sum(self.header) + at * self.stage_bits for at in range(self.stages))
        return (*self.header, *(min(max(bits - start, 0), self.stage_bits) for start in starts))


@dataclass(frozen=True)
class EntropyLayout:
    """For each index, how often each of its values occurs, as positive integers."""

    frequencies: tuple[tuple[int, ...], ...]


ReportLayout = FixedLayout | EntropyLayout
