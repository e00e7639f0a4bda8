"""Complex values that are stored as two real variables."""

import itertools
import math

import numpy as np

from tf_edn.data.reading.variable import Block, Variable, join_parts
from tf_edn.errors import InputError

POLAR_WORDS = list(itertools.product(("amplitude", "amp", "magnitude", "mag", "abs"), ("phase", "angle", "arg")))
# Wrapped radians stay within one turn, and a sum of two within two.
_LARGEST_WRAPPED = 4 * math.pi
_LARGEST_DEGREES = 360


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
                f"the phase {phase.name!r} reaches {np.abs(angle).max():.3g}, so it seems to be in degrees: "
                "store it in radians, within ±2π"
            )
        return join_parts(length * np.cos(angle), length * np.sin(angle), dtype)

    return Variable(name, amplitude.shape, dtype, read, amplitude.column_major)


def _looks_like_degrees(angle: np.ndarray) -> bool:
    """Unwrapped radians grow as large, but in steps of at most π along one axis."""
    steps = (np.abs(np.diff(angle, axis=axis)).max() for axis, size in enumerate(angle.shape) if size > 1)
    return _LARGEST_WRAPPED < np.abs(angle).max() <= _LARGEST_DEGREES and all(step > 1.001 * math.pi for step in steps)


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
