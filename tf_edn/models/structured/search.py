"""The encoder's beam search through a codebook's stages, with operations that TFLite has built in.

A direction y is judged by tan² of its angle to the target x, so the phase and norm of x cost no bits.
"""

from typing import NamedTuple

import numpy as np
import tensorflow as tf

from tf_edn.models.structured.codebook import Stage, broadside
from tf_edn.ops.algebra import conjugate, embed, multiply, size, split, squared_norm, times_j

# Large enough to outlive a conversion to float16.
TINY = 1e-6


class Paths(NamedTuple):
    """The `width` best codes so far for each target, on one axis of length targets * width."""

    target: tf.Tensor  # [paths, 2, 2N]: x and jx, of unit norm, in the anchor's frame
    direction: tf.Tensor  # [paths, 1, 2N]: y, in units of the next stage's scale
    choices: tf.Tensor  # int32 [paths, 1 + 2 * stages]: the anchor, then each stage's atom and coefficient
    width: int


class Fit(NamedTuple):
    residual: tf.Tensor  # [paths, 2N]: what y lacks to be a multiple of x, orthogonal to y
    inverse_energy: tf.Tensor  # [paths, 1]: 1 / ‖y‖²
    secant: tf.Tensor  # [paths, 1]: 1 + tan²


def start_paths(target: tf.Tensor, anchors: tf.Tensor, width: int) -> Paths:
    """Paths from the `anchors` [A, 2N] nearest to each unit-norm `target` [targets, 2N]."""
    width, length = min(width, anchors.shape[0]), anchors.shape[1]
    overlap = tf.matmul(tf.concat([target, times_j(target)], axis=0), anchors, transpose_b=True)
    real, imaginary = tf.split(overlap * overlap, 2)
    chosen = tf.math.top_k(real + imaginary, width).indices
    turned = multiply(target[:, None], conjugate(tf.gather(anchors, chosen)))
    turned = tf.reshape(turned, [-1, 1, length])
    direction = tf.zeros_like(turned) + broadside(length // 2)
    return Paths(embed(turned), direction, tf.reshape(chosen, [-1, 1]), width)


def measure(paths: Paths) -> Fit:
    overlap = tf.matmul(paths.direction, paths.target, transpose_b=True)
    energy = squared_norm(paths.direction, keepdims=True)
    secant = energy / (squared_norm(overlap, keepdims=True) + TINY)
    residual = tf.matmul(overlap * secant, paths.target) - paths.direction
    return Fit(tf.squeeze(residual, 1), 1 / tf.squeeze(energy, 1), tf.squeeze(secant, 1))


def extend(paths: Paths, stage: Stage, width: int) -> Paths:
    """The best continuations: first a shortlist of atoms as if coefficients were exact, then the coefficients."""
    fit = measure(paths)
    atoms, coefficients = stage.atoms.shape[0], stage.coefficients.shape[0]
    table, both_parts = embed(stage.atoms), np.array([0, atoms], np.int32)
    overlap = tf.matmul(fit.residual, table, transpose_b=True)
    real, imaginary = split(overlap * overlap)
    shortlist = min(2 * width, paths.width * atoms)
    listed = _best((real + imaginary) * fit.inverse_energy - fit.secant, paths.width, shortlist)
    parent = listed // atoms
    atom = listed - parent * atoms

    # A coefficient q on an atom with overlap c changes tan² by (|q|² - 2 Re(c q̄)) / ‖y‖².
    value, step = stage.coefficients[:, :2], stage.coefficients[:, 2:]
    at = (listed + parent * atoms)[:, None] + both_parts
    saving = tf.matmul(tf.gather(tf.reshape(overlap, [-1]), at), 2 * value, transpose_b=True) - squared_norm(value)
    width = min(width, shortlist * coefficients)
    kept = _best(saving * tf.gather(fit.inverse_energy, parent) - tf.gather(fit.secant, parent), shortlist, width)
    entry = kept // coefficients
    coefficient = kept - entry * coefficients
    parent, atom = tf.gather(parent, entry), tf.gather(atom, entry)

    added = tf.matmul(tf.gather(value[:, None], coefficient), tf.gather(table, atom[:, None] + both_parts))
    direction = (tf.gather(paths.direction, parent) + added) * tf.gather(tf.exp(-step)[:, None], coefficient)
    choices = tf.concat([tf.gather(paths.choices, parent), atom[:, None], coefficient[:, None]], axis=1)
    return Paths(tf.gather(paths.target, parent), direction, choices, width)


def finish(paths: Paths) -> tuple[tf.Tensor, tf.Tensor]:
    """Each target's best choices [targets, 1 + 2 * stages], and their 1 + tan² [targets, 1]."""
    secant = measure(paths).secant
    best = _best(-secant, paths.width, 1)
    return tf.gather(paths.choices, best), tf.gather(secant, best)


def _best(scores: tf.Tensor, rows: int, count: int) -> tf.Tensor:
    """The flat positions [targets * count] of the highest `scores` [targets * rows, options] of each target."""
    options = rows * scores.shape[-1]
    scores = tf.reshape(scores, [-1, options])
    starts = tf.range(size(scores, 0))[:, None] * options
    return tf.reshape(tf.math.top_k(scores, count).indices + starts, [-1])
