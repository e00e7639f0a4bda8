"""What the codec knows of the array.

The codec works on an aperture, where a path is a phase ramp. The base station works in beamspace,
where a report's error is nearly uncorrelated from one beam to the next. RF chains are beams already,
so in a hybrid system the aperture is a virtual line, one inverse DFT away from the ports.
"""

import functools
import math

import numpy as np

from tf_edn.config.system import System

_OVERSAMPLING = 8
_MOST_RAMPS = 2048


def aperture_shape(system: System) -> tuple[int, ...] | None:
    """The elements along each axis, slowest first, or None if the geometry is unknown."""
    if system.hybrid:
        return (system.ports,)
    array = system.array
    if array.kind == "unknown":
        return None
    return tuple(size for size in (array.polarisations, array.columns, array.rows) if size > 1) or (1,)


def ramps(shape: tuple[int, ...], oversampling: int = 1) -> np.ndarray:
    """Unit-norm DFT rows, complex [beams, N]."""
    axes = [np.outer(np.arange(size * oversampling) / oversampling, np.arange(size)) / size for size in shape]
    rows = functools.reduce(np.kron, [np.exp(2j * np.pi * turns) for turns in axes])
    return (rows / math.sqrt(math.prod(shape))).astype(np.complex64)


def fine_ramps(shape: tuple[int, ...]) -> np.ndarray:
    """Oversampled DFT rows, as finely spaced as is cheap to search."""
    affordable = int((_MOST_RAMPS / math.prod(shape)) ** (1 / len(shape)) + 1e-9)
    return ramps(shape, min(max(affordable, 1), _OVERSAMPLING))


def vary(rows: np.ndarray, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """`rows` [R, N] as users nearby might see them: turned by up to a beam, and half of them with new path phases.

    Reversing and conjugating an aperture keeps every path's direction and power.
    """
    rows = np.where(rng.random((len(rows), 1)) < 0.5, rows, rows[:, ::-1].conj())
    position = np.stack(np.unravel_index(np.arange(rows.shape[1]), shape)) / max(shape)
    return rows * np.exp(2j * np.pi * rng.uniform(-1, 1, (len(rows), len(shape))) @ position).astype(np.complex64)
