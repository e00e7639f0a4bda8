"""What every file format hands out: a tree of arrays, cells and structs that is read only where it is asked for."""

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from tf_edn import limits
from tf_edn.errors import InputError

Block = tuple[slice, ...]

# A damaged size can claim any number of values. Up to this many bytes, reading them does no harm.
HARMLESS_BYTES = 1 << 26

EMPTY = "an empty array"

_PART_NAMES = (("real", "imag"), ("re", "im"), ("r", "i"))
_LISTED = 6
POLAR_WORDS = list(itertools.product(("amplitude", "amp", "magnitude", "mag", "abs"), ("phase", "angle", "arg")))
# Wrapped radians stay within one turn, and a sum of two within two.
_LARGEST_WRAPPED = 4 * math.pi
_LARGEST_DEGREES = 360


class DamageError(InputError):
    """The file breaks its format's rules, as opposed to holding something else than was asked for."""


@dataclass(frozen=True)
class Variable:
    """A named array that is read a block at a time, or cells or a struct that hold further variables."""

    name: str
    shape: tuple[int, ...] = ()
    dtype: np.dtype = np.dtype(object)
    read: Callable[[Block], np.ndarray] = np.empty(0).__getitem__
    column_major: bool = False
    # One of the `shape` cells, by its number in MATLAB's order: down the columns.
    cell: "Callable[[int], Variable] | None" = None
    fields: "Mapping[str, Callable[[], Variable]] | None" = None
    holds: str = "non-numeric data"  # what it is, if not numbers
    # The complex form of a real table whose header names the parts.
    joined: "Variable | None" = None

    @classmethod
    def of(cls, name: str, array: np.ndarray) -> Self:
        return cls(name, array.shape, array.dtype, array.__getitem__, column_major=not array.flags.c_contiguous)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def parts(self) -> tuple[str, str] | None:
        """The fields of a compound type that hold the real and imaginary parts."""
        fields = {name.lower(): name for name in self.dtype.names or () if self.dtype[name].kind in "fiu"}
        return next(((fields[re], fields[im]) for re, im in _PART_NAMES if set(fields) == {re, im}), None)

    @property
    def is_complex(self) -> bool:
        return self.dtype.kind == "c" or self.parts is not None

    @property
    def is_numeric(self) -> bool:
        return self.is_complex or self.dtype.kind in "fiu"

    @property
    def is_empty(self) -> bool:
        """Whether it only keeps a place among cells: [], {}, None or a single NaN."""
        if self.is_numeric and self.size == 1:
            return bool(np.isnan(self.whole()).all())
        return self.holds == EMPTY or 0 in self.shape

    @property
    def precision(self) -> np.dtype:
        """The narrower complex type that keeps the stored values."""
        stored = self.dtype[self.parts[0]] if self.parts else self.dtype
        return np.dtype(np.complex64 if np.can_cast(stored, np.complex64) else np.complex128)

    def values(self, block: Block) -> np.ndarray:
        stored = self.read(block)
        if (parts := self.parts) is None:
            return stored
        return join_parts(stored[parts[0]], stored[parts[1]], self.precision)

    def whole(self) -> np.ndarray:
        check_loaded_size(self.size * self.dtype.itemsize, "divide the file")
        return np.array(self.values((slice(None),) * len(self.shape)))

    def describe(self) -> str:
        if self.cell is not None:
            kinds = list(dict.fromkeys(self.cell(number)._outline() for number in range(min(self.size, 64))))
            more = " and more" * (len(kinds) > 3)
            return f"{self._outline()} of {' and '.join(kinds[:3]) or 'nothing'}{more}"
        return self._outline()

    def _outline(self) -> str:
        if self.cell is not None:
            return f"{self.size:,} cell{'s' * (self.size != 1)}"
        if self.fields is not None:
            return f"a struct with {listed(list(self.fields))}"
        if not self.is_numeric:
            return self.holds
        return f"{'compound complex' if self.parts else self.dtype.name} {list(self.shape)}"


def struct_array(name: str, columns: Mapping[str, Variable]) -> Variable:
    """An array of structs, from one cell array for each field. An array of one is that struct."""
    cells = {field: column.cell for field, column in columns.items() if column.cell is not None}
    if not cells:
        return Variable(name, holds="an empty struct")

    def struct(number: int) -> Variable:
        return Variable(name, fields={field: partial(cell, number) for field, cell in cells.items()})

    structs = Variable(name, columns[next(iter(cells))].shape, cell=struct)
    return struct(0) if structs.size == 1 else structs


def join_parts(real: np.ndarray, imaginary: np.ndarray, dtype: np.dtype) -> np.ndarray:
    joined = np.empty(real.shape, dtype)
    joined.real, joined.imag = real, imaginary
    return joined


def listed(names: list[str]) -> str:
    """The first few names, quoted so that a file's text cannot pass for ours."""
    more = f" and {len(names) - _LISTED:,} more" if len(names) > _LISTED else ""
    return ", ".join(repr(name[:100]) for name in names[:_LISTED]) + more or "nothing"


def check_loaded_size(size: int, advice: str) -> None:
    if size > limits.MAX_LOADED_BYTES:
        raise InputError(
            f"{size:,} bytes would have to be read whole, past the limit of {limits.MAX_LOADED_BYTES:,}: {advice}"
        )


def check_cell_count(name: str, count: int) -> None:
    if count > limits.MAX_FILE_CELLS:
        raise InputError(f"{name!r} has {count:,} cells, past the limit of {limits.MAX_FILE_CELLS:,}")


def _cartesian(real: Variable, imaginary: Variable) -> Variable:
    name, dtype = _check(real, ",", imaginary)

    def read(block: Block) -> np.ndarray:
        return join_parts(real.read(block), imaginary.read(block), dtype)

    return Variable(name, real.shape, dtype, read, real.column_major)


def _polar(amplitude: Variable, phase: Variable) -> Variable:
    name, dtype = _check(amplitude, "@", phase)

    def read(block: Block) -> np.ndarray:
        length, angle = amplitude.read(block), phase.read(block).astype(float)
        if (length < 0).any():
            raise InputError(
                f"the amplitude {amplitude.name!r} reaches {np.nanmin(length):.3g}: it should be linear and not in dB, "
                "and come first in `key`"
            )
        if _looks_like_degrees(angle):
            raise InputError(
                f"the phase {phase.name!r} reaches {np.nanmax(np.abs(angle)):.3g}, so it seems to be in degrees: "
                "store it in radians, within ±2π"
            )
        return join_parts(length * np.cos(angle), length * np.sin(angle), dtype)

    return Variable(name, amplitude.shape, dtype, read, amplitude.column_major)


def _looks_like_degrees(angle: np.ndarray) -> bool:
    """Unwrapped radians grow as large, but in steps of at most π along one axis."""
    steps = (
        np.fmax.reduce(np.abs(np.diff(angle, axis=axis)), None) for axis, size in enumerate(angle.shape) if size > 1
    )
    largest = np.fmax.reduce(np.abs(angle), None)
    return _LARGEST_WRAPPED < largest <= _LARGEST_DEGREES and all(step > 1.001 * math.pi for step in steps)


def _check(first: Variable, mark: str, second: Variable) -> tuple[str, np.dtype]:
    name = f"{first.name}{mark}{second.name}"
    if first.is_complex or second.is_complex or first.shape != second.shape or first.name == second.name:
        raise InputError(
            f"`key={name!r}` should name two different real arrays of one shape, "
            f"got {first.describe()} and {second.describe()}"
        )
    return name, np.result_type(first.precision, second.precision)


# By the mark between the two names in a key.
JOINS = {",": _cartesian, "@": _polar}
