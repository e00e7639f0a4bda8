"""Lloyd's algorithm for a codebook's first values, in NumPy."""

from collections.abc import Callable

import numpy as np
import scipy.sparse
from scipy.cluster.vq import vq

_POINT_PASSES = 20
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


def spread_over(candidates: np.ndarray, rows: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """`count` of the ordered `candidates` [C, N], evenly spaced but denser where `rows` [R, N] favour them."""
    nearest, _ = best_atoms(rows[:4096], candidates)
    density = np.cumsum(np.sqrt(np.bincount(nearest, minlength=len(candidates))))
    return candidates[np.searchsorted(density, (np.arange(count) + rng.random()) / count * density[-1])]


def best_atoms(rows: np.ndarray, atoms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each of `rows` [R, N], which of `atoms` [A, N] it overlaps most, and that complex overlap."""
    overlap = rows @ atoms.conj().T
    nearest = np.argmax(overlap.real**2 + overlap.imag**2, axis=1)
    return nearest, overlap[np.arange(len(rows)), nearest]


def refine_atoms(
    rows: np.ndarray, atoms: np.ndarray, passes: int, constrain: Callable[[np.ndarray], np.ndarray] = np.asarray
) -> np.ndarray:
    """Unit `atoms` [A, N], each moved towards the principal direction of the `rows` [R, N] that choose it."""
    for _ in range(passes):
        nearest, overlap = best_atoms(rows, atoms)
        members = scipy.sparse.csr_array((overlap.conj(), (nearest, np.arange(len(rows)))), (len(atoms), len(rows)))
        # One average row's pull keeps an atom that few choose from fitting just them.
        atoms = constrain(members @ rows + (np.mean(np.abs(overlap) ** 2) + 1e-12) * atoms)
        atoms /= np.linalg.norm(atoms, axis=1, keepdims=True)
    return atoms


def fit_points(samples: np.ndarray, points: np.ndarray) -> np.ndarray:
    """k-means of real `samples` [R, D] from `points` [P, D]. A point that no sample chooses stays."""
    points = points.astype(samples.dtype)
    for _ in range(_POINT_PASSES):
        nearest, _ = vq(samples, points)
        counts = np.bincount(nearest, minlength=len(points))[:, None]
        sums = np.stack([np.bincount(nearest, column, len(points)) for column in samples.T], axis=1)
        points = np.where(counts > 0, sums / np.maximum(counts, 1), points).astype(samples.dtype)
    return points


def fit_coefficients(magnitudes: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """[count, 2] points in the complex plane for values of these `magnitudes` [R] and any phase."""
    order = np.arange(count)
    spiral = np.quantile(magnitudes, (order + 0.5) / count) * np.exp(1j * _GOLDEN_ANGLE * order)
    samples = magnitudes * np.exp(2j * np.pi * rng.random(len(magnitudes)))
    return fit_points(np.c_[samples.real, samples.imag], np.c_[spiral.real, spiral.imag])


def fit_levels(samples: np.ndarray, count: int) -> np.ndarray:
    """[count, 2] points for `samples` [R, 2], from a start that spans the whole range of the first column."""
    ordered = samples[np.argsort(samples[:, 0])]
    shares = (np.arange(count) + 0.5) / count
    # Halfway between equal counts and equal steps, so that rare weak users get points of their own.
    low, high = np.quantile(ordered[:, 0], [0.002, 0.998])
    values = (np.quantile(ordered[:, 0], shares) + low + shares * (high - low)) / 2
    return fit_points(samples, ordered[np.minimum(np.searchsorted(ordered[:, 0], values), len(ordered) - 1)])
