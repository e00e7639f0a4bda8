"""A codebook's first values, from the array's geometry and the training channels, one stage after another."""

import numpy as np
import scipy.linalg
import tensorflow as tf
from scipy.cluster.vq import vq

from tf_edn.models.codecs import clustering
from tf_edn.models.codecs.narrowband.codebook import Codebook, Stage
from tf_edn.models.codecs.narrowband.search import Paths, extend, finish, measure, start_paths
from tf_edn.ops.algebra import TINY, pack, unpack

_POINT_SAMPLES = 8192
# Level points are kept until their squared error is this many times that of new ones.
_TOLERATED_DISTORTION = 1.5
_PASSES = 5
_LONG_APERTURE = 48
_CHUNK = 2048
# Two paths show each stage what a wide search leaves behind, at a fraction of its cost.
_WIDTH = 2


def fit_directions(
    codebook: Codebook, rows: np.ndarray, ramps: np.ndarray | None, rng: np.random.Generator
) -> np.ndarray:
    """Fit the anchors and stages to complex `rows` [R, N], and return each row's 1 + tan² [R, 1].

    Atoms start among the `ramps` [C, N] where the geometry gives them, and among the data otherwise.
    """
    rows = _unit(rows)
    anchors = _fit_anchors(rows, codebook.phases.shape[0], ramps, rng)
    codebook.phases.assign(np.angle(anchors))
    chunks = [
        start_paths(pack(rows[at : at + _CHUNK]), codebook.anchors(), _WIDTH) for at in range(0, len(rows), _CHUNK)
    ]
    stages: list[Stage] = []
    # On a long aperture, atoms that fit their own stage closely leave a residual that is no longer sparse.
    passes = 1 if ramps is not None and rows.shape[1] >= _LONG_APERTURE else _PASSES
    for atom_count, coefficient_count in zip(codebook.atom_counts, codebook.coefficient_counts, strict=True):
        residual = _leading_residuals(chunks)
        atoms = clustering.refine_atoms(residual, _first_atoms(residual, atom_count, ramps, rng), passes)
        magnitudes = np.abs(clustering.best_atoms(residual, atoms)[1]) + TINY
        if stages:
            chunks, magnitudes, stages[-1] = _rescale(chunks, magnitudes, stages[-1])
        values = clustering.fit_coefficients(magnitudes[:_POINT_SAMPLES], coefficient_count, rng)
        stages.append(Stage(tf.constant(pack(atoms)), tf.constant(np.pad(values, [(0, 0), (0, 1)]), tf.float32)))
        chunks = [extend(paths, stages[-1], 2 * _WIDTH, _WIDTH) for paths in chunks]
    if stages:
        codebook.atoms.assign(tf.concat([stage.atoms for stage in stages], axis=0))
        codebook.coefficients.assign(tf.concat([stage.coefficients for stage in stages], axis=0))
    return np.concatenate([finish(paths)[1] for paths in chunks])


def fit_levels(codebook: Codebook, levels: np.ndarray) -> None:
    """Fit the level points to `levels` [R, 2]."""
    codebook.levels.assign(_level_points(codebook, levels))


def refit_levels(codebook: Codebook, levels: np.ndarray) -> bool:
    """Fit a trained codebook's level points anew if they suit `levels` [R, 2] badly, and say whether they did."""
    weights = codebook.level_weights
    old, new = codebook.levels.numpy() * weights, _level_points(codebook, levels)
    before, after = (np.mean(vq(levels * weights, points)[1] ** 2) for points in (old, new * weights))
    if before <= _TOLERATED_DISTORTION * after:
        return False
    # What the decoder has learned of a point passes to the new ones nearest to it.
    codebook.level_embedding.assign(codebook.level_embedding.numpy()[vq(new * weights, old)[0]])
    codebook.levels.assign(new)
    return True


def fit_beams(rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Orthonormal beams [N, N] in which `rows` [R, N] are sparse, for an array of unknown geometry."""
    rows = _unit(rows[:_POINT_SAMPLES])
    beams = scipy.linalg.polar(_fit_anchors(rows, rows.shape[1], None, rng))[0]
    for _ in range(30):
        # Each pass raises the sum of fourth powers of the coordinates, which favours a few large ones.
        coordinates = rows @ beams.conj().T
        beams = scipy.linalg.polar((coordinates * np.abs(coordinates) ** 2).conj().T @ rows + TINY * beams)[0]
    return beams


def _level_points(codebook: Codebook, levels: np.ndarray) -> np.ndarray:
    levels, weights = levels[:_POINT_SAMPLES], codebook.level_weights
    points = clustering.fit_levels(levels * weights, codebook.levels.shape[0])
    # A column may have no weight, so take each point from its members and not by undoing the weights.
    nearest, _ = vq(levels * weights, points)
    spare, _ = vq(points, levels * weights)
    members = [levels[nearest == at] if at in nearest else levels[[spare[at]]] for at in range(len(points))]
    return np.stack([group.mean(axis=0) for group in members])


def _fit_anchors(rows: np.ndarray, count: int, ramps: np.ndarray | None, rng: np.random.Generator) -> np.ndarray:
    """Anchors stay exact ramps where they can: any other phases would bend the frame that the stages share."""

    def constrain(atoms: np.ndarray) -> np.ndarray:
        return np.exp(1j * np.angle(atoms)) if ramps is None else ramps[clustering.best_atoms(atoms, ramps)[0]]

    return clustering.refine_atoms(rows, _first_atoms(rows, count, ramps, rng), _PASSES, constrain)


def _first_atoms(rows: np.ndarray, count: int, ramps: np.ndarray | None, rng: np.random.Generator) -> np.ndarray:
    atoms = _unit(rows[rng.integers(len(rows), size=count)] + TINY)
    if ramps is None:
        return atoms
    # The data tell apart atoms that start on the same ramp.
    return _unit(clustering.spread_over(ramps, rows, count, rng) + 0.1 * atoms)


def _leading_residuals(chunks: list[Paths]) -> np.ndarray:
    return unpack(np.concatenate([measure(paths).residual[:, 0] for paths in chunks]))


def _rescale(chunks: list[Paths], magnitudes: np.ndarray, last: Stage) -> tuple[list[Paths], np.ndarray, Stage]:
    """Give each coefficient of the `last` stage the step that predicts the `magnitudes` of the next."""
    chosen = np.concatenate([paths.steps[-1].coefficient[:: paths.width] for paths in chunks])
    count = last.coefficients.shape[0]
    steps = (np.bincount(chosen, np.log(magnitudes), count) + np.log(magnitudes).mean()) / (
        np.bincount(chosen, minlength=count) + 1
    )
    # Units of about a half keep every stage's coefficients on one scale for the optimizer.
    steps = (steps - np.log(0.5)).astype(np.float32)
    shrink = np.exp(-steps)
    chunks = [
        paths._replace(direction=paths.direction * shrink[paths.steps[-1].coefficient.numpy(), None, None])
        for paths in chunks
    ]
    coefficients = tf.concat([last.coefficients[:, :2], steps[:, None]], axis=1)
    return chunks, magnitudes * shrink[chosen], last._replace(coefficients=coefficients)


def _unit(rows: np.ndarray) -> np.ndarray:
    return rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-30)
