"""How a layer's bits are spent."""

import math
from dataclasses import dataclass

from tf_edn.config.structured import MAX_LAYERS, Codec

_BITS_PER_LEVEL_BIT = 22
_AMPLE_LEVEL_BITS = 5
_SMALLEST_STAGE = 4
_LARGEST_STAGE = 14
_EARLY_STAGES = 2
_SMALLEST_LAYER = 12
_COEFFICIENT_SHARE = 0.4


@dataclass(frozen=True)
class Plan:
    """The width of each field of one layer."""

    level: int
    anchor: int
    atoms: tuple[int, ...]
    coefficients: tuple[int, ...]

    @property
    def stages(self) -> int:
        return len(self.atoms)

    def fields(self, stages: int) -> tuple[int, ...]:
        """The widths in the order sent, with empty fields up to `stages`."""
        empty = (0,) * (stages - self.stages)
        return (self.level, self.anchor, *self.atoms, *empty, *self.coefficients, *empty)


def plan_layer(bits: int, codec: Codec) -> Plan:
    """A plan of exactly `bits`."""
    level = max(codec.min_level_bits, min(1 + bits // _BITS_PER_LEVEL_BIT, _AMPLE_LEVEL_BITS))
    anchor = min(codec.anchor_bits, bits - level)
    rest = bits - level - anchor
    if rest < _SMALLEST_STAGE:
        return Plan(level, anchor + rest, (), ())
    sizes = _stage_sizes(rest, codec)
    coefficients = [round(_COEFFICIENT_SHARE * size) for size in sizes]
    return Plan(level, anchor, tuple(size - c for size, c in zip(sizes, coefficients, strict=True)), (*coefficients,))


def _stage_sizes(bits: int, codec: Codec) -> list[int]:
    """The number of stages whose wanted sizes come nearest to `bits`, with the difference spread over them."""
    wanted = [codec.stage_bits] * _EARLY_STAGES + [codec.late_stage_bits] * (bits // codec.late_stage_bits + 1)
    counts = range(math.ceil(bits / _LARGEST_STAGE), len(wanted) + 1)
    sizes = wanted[: min(counts, key=lambda count: abs(sum(wanted[:count]) - bits))]
    while sum(sizes) < bits:
        sizes[sizes.index(min(sizes))] += 1
    while sum(sizes) > bits:
        sizes[sizes.index(max(sizes))] -= 1
    return sorted(sizes, reverse=True)


def layer_choices(bits: int, user_antennas: int, ports: int, codec: Codec) -> range:
    """The numbers of layers that a report of `bits` may be split into."""
    most = max(1, min(user_antennas, ports, MAX_LAYERS, bits // _SMALLEST_LAYER))
    if codec.layers is None:
        return range(1, most + 1)
    return range(min(codec.layers, most), min(codec.layers, most) + 1)
