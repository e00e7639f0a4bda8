"""Carries a stored array to [drops, users, rx, tx], a block at a time."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tf_edn import limits
from tf_edn.data.axes import Axes
from tf_edn.data.formats.variable import Block, Variable, join_parts
from tf_edn.errors import InputError

BLOCK_VALUES = 1 << 20

_FOLDED = ("drop", "time", "subcarrier")
_KEPT = ("user", "rx", "tx")


@dataclass(frozen=True)
class Folding:
    array: Variable
    axes: Axes

    def size(self, name: str) -> int:
        return math.prod(size for axis, size in zip(self.axes, self.array.shape, strict=True) if axis == name)

    @property
    def shape(self) -> tuple[int, ...]:
        return (math.prod(map(self.size, _FOLDED)), *map(self.size, _KEPT))

    @property
    def unfolded_shape(self) -> tuple[int, ...]:
        """The drop, time and subcarrier axes still apart, then user, rx and tx."""
        return (*(self.array.shape[axis] for axis in self._folded), *map(self.size, _KEPT))

    @property
    def _folded(self) -> list[int]:
        return [axis for axis, name in enumerate(self.axes) if name in _FOLDED]

    def scenes(self) -> np.ndarray:
        """For each folded drop, the number of the stored drop that it is a time or subcarrier sample of."""
        apart = [self.array.shape[axis] if self.axes[axis] == "drop" else 1 for axis in self._folded]
        return np.broadcast_to(np.arange(math.prod(apart)).reshape(apart), self.unfolded_shape[:-3]).ravel()

    def check_limits(self) -> None:
        drops, users, rx, tx = self.shape
        subject = f"read as {','.join(self.axes)}, {self.array.name!r} {list(self.array.shape)}"
        if 0 in self.shape:
            raise InputError(f"{subject} is empty")
        for count, limit, what in (
            (rx, limits.MAX_USER_ANTENNAS, "rx antennas (check --axes)"),
            (tx, limits.MAX_ANTENNAS, "tx antennas (check --axes)"),
            (drops * users, limits.MAX_FILE_CHANNELS, "users' channels"),
            (drops * users * rx * tx, limits.MAX_FILE_VALUES, "values"),
        ):
            if count > limit:
                raise InputError(f"{subject} has {count:,} {what}, past the limit of {limit:,}")

    def blocks(self) -> Iterator[tuple[Block, np.ndarray]]:
        """Whole channels as complex [..., users, rx, tx], each lot with its place in `unfolded_shape`."""
        order = self._folded + [self.axes.index(name) for name in (*_KEPT, "part") if name in self.axes]
        missing = tuple(len(self._folded) + place for place, name in enumerate(_KEPT) if name not in self.axes)
        for block in self._stored_blocks():
            values = self.array.values(block)
            self._check_finite(values, block)
            values = np.expand_dims(values.transpose(order), missing)
            if "part" in self.axes:
                values = join_parts(values[..., 0], values[..., 1], self.array.precision)
            users = block[self.axes.index("user")] if "user" in self.axes else slice(None)
            yield (*(block[axis] for axis in self._folded), users), np.array(values, self.array.precision, order="C")

    def _stored_blocks(self) -> Iterator[Block]:
        """Cut the slowest axes first, so that reads are long."""
        shape = self.array.shape
        steps = list(shape)
        room = BLOCK_VALUES // (self.size("rx") * self.size("tx"))
        for axis in sorted(range(len(shape)), reverse=not self.array.column_major):
            if self.axes[axis] in (*_FOLDED, "user"):
                steps[axis] = max(1, min(shape[axis], room))
                room //= shape[axis]
        cuts = ([slice(at, at + step) for at in range(0, size, step)] for size, step in zip(shape, steps, strict=True))
        return itertools.product(*cuts)

    def _check_finite(self, values: np.ndarray, block: Block) -> None:
        finite = np.isfinite(values)
        if not finite.all():
            local = np.unravel_index(finite.argmin(), finite.shape)
            index = [int(cut.start + at) for cut, at in zip(block, local, strict=True)]
            place = ", ".join(f"{name} {at}" for name, at in zip(self.axes, index, strict=True))
            kind = "NaN" if np.isnan(values[local]) else "infinity"
            raise InputError(f"{self.array.name!r} has {kind} at {index} ({place}), counted from 0")
