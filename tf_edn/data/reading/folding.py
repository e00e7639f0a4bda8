"""Carries a stored array to [drops, users, times, subcarriers, rx, tx], a block at a time."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from tf_edn import limits
from tf_edn.data.reading.layout import PORT_ORDER, Layout
from tf_edn.data.reading.variable import Block, Variable, join_parts
from tf_edn.errors import InputError

BLOCK_VALUES = 1 << 20

_FOLDED = ("drop", "time", "subcarrier")
_KEPT = ("user", "time", "subcarrier", "rx", "tx")


class Folding:
    def __init__(self, stored: Variable, layout: Layout) -> None:
        self.stored, self.layout = stored, layout
        self.array, self.axes = layout.unpack(stored), tuple(axis.name for axis in layout.axes)

    def size(self, name: str) -> int:
        return self.layout.size(*PORT_ORDER) if name == "tx" else self.layout.size(name)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(self.size, ("drop", *_KEPT)))

    @property
    def unmerged_shape(self) -> tuple[int, ...]:
        """`shape` with each stored drop axis on its own."""
        return (*(self.array.shape[axis] for axis in self._drops), *map(self.size, _KEPT))

    @property
    def _drops(self) -> list[int]:
        return [axis for axis, name in enumerate(self.axes) if name == "drop"]

    def folded_order(self) -> np.ndarray:
        """[samples, 3]: each (drop, time, subcarrier), in stored order with the last axis running fastest."""
        folded = [axis for axis, name in enumerate(self.axes) if name in _FOLDED]
        sizes = [self.array.shape[axis] for axis in folded]
        order = np.zeros((*sizes, len(_FOLDED)), np.int32)
        for axis, size, index in zip(folded, sizes, np.indices(sizes, np.int32, sparse=True), strict=True):
            counter = order[..., _FOLDED.index(self.axes[axis])]
            counter[...] = counter * size + index
        return order.reshape(-1, len(_FOLDED))

    def check_limits(self) -> None:
        *samples, rx, tx = self.shape
        subject = f"read as {self.layout}, {self.stored.name!r} {list(self.stored.shape)}"
        if 0 in self.shape:
            raise InputError(f"{subject} is empty")
        for count, limit, what in (
            (rx, limits.MAX_USER_ANTENNAS, "rx antennas (check `axes`)"),
            (tx, limits.MAX_ANTENNAS, "tx antennas (check `axes`)"),
            (math.prod(samples), limits.MAX_FILE_CHANNELS, "users' channels"),
            (math.prod(self.shape), limits.MAX_FILE_VALUES, "values"),
        ):
            if count > limit:
                raise InputError(f"{subject} has {count:,} {what}, past the limit of {limit:,}")

    def blocks(self) -> Iterator[tuple[Block, np.ndarray]]:
        """Whole channels as complex [..., rx, tx], each lot with its place in `unmerged_shape`."""
        named = [self.axes.index(name) for name in (*_KEPT[:-1], *PORT_ORDER, "part") if name in self.axes]
        for block in self._stored_blocks():
            values = self.array.values(block)
            self._check_finite(values, block)
            values = values.transpose(self._drops + named)
            if "part" in self.axes:
                values = join_parts(values[..., 0], values[..., 1], self.array.precision)
            cuts = [block[self.axes.index(name)] if name in self.axes else slice(0, 1) for name in _KEPT[:-2]]
            place = (*(block[axis] for axis in self._drops), *cuts)
            shape = (*(cut.stop - cut.start for cut in place), *self.shape[-2:])
            yield place, np.array(values, self.array.precision, order="C").reshape(shape)

    def _stored_blocks(self) -> Iterator[Block]:
        """Cut the slowest axes first, so that reads are long."""
        shape = self.array.shape
        steps = list(shape)
        room = BLOCK_VALUES // (self.size("rx") * self.size("tx"))
        for axis in sorted(range(len(shape)), reverse=not self.array.column_major):
            if self.axes[axis] in (*_FOLDED, "user"):
                steps[axis] = max(1, min(shape[axis], room))
                room //= shape[axis]
        cuts = [
            [slice(at, min(at + step, size)) for at in range(0, size, step)]
            for size, step in zip(shape, steps, strict=True)
        ]
        return itertools.product(*cuts)

    def _check_finite(self, values: np.ndarray, block: Block) -> None:
        finite = np.isfinite(values)
        if not finite.all():
            local = np.unravel_index(finite.argmin(), finite.shape)
            index = [int(cut.start + at) for cut, at in zip(block, local, strict=True)]
            place = ", ".join(f"{name} {at}" for name, at in zip(self.axes, index, strict=True))
            kind = "NaN" if np.isnan(values[local]) else "infinity"
            raise InputError(f"{self.array.name!r} has {kind} at {index} ({place}), counted from 0")
