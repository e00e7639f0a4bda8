"""How a report's bits are spent. A longer budget has the stages of every shorter one, and then its own."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

from tf_edn.config.wideband import Wideband

_MOST_LEVEL_BITS = 7
_GUESS_BITS = 4
_COEFFICIENT_BITS = 3
_SPATIAL_BITS = 6
_LARGEST_STAGE = 15


class StageBits(NamedTuple):
    """A stage's atom is a spatial vector times a vector of delays."""

    spatial: int
    delay: int
    coefficient: int


@dataclass(frozen=True)
class Fields:
    anchor: int
    guess: int
    # The stages of a pass share one look at what has been decoded so far.
    passes: tuple[tuple[StageBits, ...], ...]
    # For each budget: how many passes it has, and its level's bits.
    depths: tuple[int, ...]
    levels: tuple[int, ...]

    @classmethod
    def of(cls, budgets: Sequence[int], anchor_bits: int, settings: Wideband) -> Self:
        """Fields that add up to exactly each of the `budgets`, of at least 8 bits."""
        ordered = sorted(budgets)
        guess = min(_GUESS_BITS, ordered[0] // 4)
        anchor = min(anchor_bits, ordered[0] - 1 - _level_bits(ordered[0]) - guess)
        spent, depths = anchor + guess, {}
        shortest_pass, longest_pass = sorted(settings.pass_stages)
        passes: list[tuple[StageBits, ...]] = []
        for bits in ordered:
            sizes = _even_sizes(bits - _level_bits(bits) - spent, settings.stage_bits)
            spent += sum(sizes)
            while sizes:
                wanted = min(max(sum(map(len, passes)) // 2, shortest_pass), longest_pass)
                count = len(sizes) // max(1, round(len(sizes) / wanted))
                passes.append(_split(sizes[:count]))
                sizes = sizes[count:]
            depths[bits] = len(passes)
        each = [(depths[bits], _level_bits(bits)) for bits in budgets]
        return cls(anchor, guess, tuple(passes), *zip(*each, strict=True))

    def widths(self, budget: int) -> tuple[int, ...]:
        """The widths in the order sent, at a position among the budgets."""
        stages = [stage for stages in self.passes[: self.depths[budget]] for stage in stages]
        return (self.levels[budget], self.anchor, self.guess, *(bits for stage in stages for bits in stage))


def _level_bits(budget: int) -> int:
    """One more each time that the budget doubles: 4 from 64 bits."""
    return min(max(budget.bit_length() - 3, 2), _MOST_LEVEL_BITS)


def _even_sizes(bits: int, wanted: int) -> list[int]:
    count = max(round(bits / wanted), -(-bits // _LARGEST_STAGE))
    return [(bits + at) // count for at in reversed(range(count))]


def _split(sizes: list[int]) -> tuple[StageBits, ...]:
    """The stages of a pass share their spatial vectors, and so that field's width."""
    coefficient = min(_COEFFICIENT_BITS, min(sizes))
    spatial = min(_SPATIAL_BITS, 2 * (min(sizes) - coefficient + 1) // 3)
    return tuple(StageBits(spatial, size - spatial - coefficient, coefficient) for size in sizes)
