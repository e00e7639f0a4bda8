"""The encoder's beam search through a codebook's stages, with operations that TFLite has built in.

A direction y is judged by tan² of its angle to the target x, so the phase and norm of x cost no bits.
A runtime pays for each matrix of a batched product, so all of a target's paths are measured by one.
"""

from typing import NamedTuple

import numpy as np
import tensorflow as tf

from tf_edn.models.codecs.narrowband.codebook import Codebook, Stage, broadside
from tf_edn.ops.algebra import TINY, conjugate, embed, multiply, size, squared_norm, times_j
from tf_edn.ops.ranking import divide, highest, take


class Widths(NamedTuple):
    """How many candidates the search keeps."""

    anchors: int
    stages: list[tuple[int, int]]  # the atoms on each stage's shortlist, and the codes that it keeps


class Step(NamedTuple):
    """How a stage's paths came from those before it. Each is int32 [paths]."""

    parent: tf.Tensor
    atom: tf.Tensor
    coefficient: tf.Tensor


class Paths(NamedTuple):
    """The `width` best codes so far for each target, on one axis of length targets * width."""

    frames: tf.Tensor  # [targets, 2 * anchors, 2N]: x of unit norm in the frame of each anchor kept, and then jx
    frame: tf.Tensor  # [paths, 2 * anchors]: 1 at the two rows of `frames` that are the path's own
    direction: tf.Tensor  # [paths, 1, 2N]: y, in units of the next stage's scale
    anchors: tf.Tensor  # int32 [targets * anchors]
    steps: tuple[Step, ...]
    width: int


class Fit(NamedTuple):
    residual: tf.Tensor  # [targets, width, 2N]: what y lacks to be a multiple of x, orthogonal to y
    energy: tf.Tensor  # [targets, width, 1]: ‖y‖²
    secant: tf.Tensor  # [targets, width, 1]: 1 + tan²


def search_widths(width: int, stages: int, taper: bool = False) -> Widths:
    """The widths of a search that keeps `width` codes.

    The best code nearly always starts from one of the first few anchors, takes its atoms from the top half of a
    shortlist, and leads as the last stage ends. A `taper` spends nothing on the rest. A code of one or two stages
    has little time to make up for a poor start, so it keeps more.
    """
    if not taper or not stages:
        return Widths(width, [(2 * width, width)] * stages)
    few = min(width, max(width // 6, 4) if stages > 2 else max(width // 2, 8))
    return Widths(few, [(width, width)] * (stages - 1) + [(2 * few, few)])


def search(target: tf.Tensor, codebook: Codebook, widths: Widths) -> tuple[tf.Tensor, tf.Tensor]:
    """What `finish` gives for each unit-norm `target` [targets, 2N], after all of the `codebook`'s stages."""
    paths = start_paths(target, codebook.anchors(), widths.anchors)
    for stage, (shortlist, width) in zip(codebook.stages(), widths.stages, strict=True):
        paths = extend(paths, stage, shortlist, width)
    return finish(paths)


def start_paths(target: tf.Tensor, anchors: tf.Tensor, width: int) -> Paths:
    """Paths from the `anchors` [A, 2N] nearest to each unit-norm `target` [targets, 2N]."""
    width, length = min(width, anchors.shape[0]), anchors.shape[1]
    overlap = tf.matmul(tf.concat([target, times_j(target)], axis=0), anchors, transpose_b=True)
    real, imaginary = tf.split(overlap * overlap, 2)
    chosen = tf.math.top_k(real + imaginary, width).indices
    frames = embed(multiply(target[:, None], conjugate(tf.gather(anchors, chosen))))
    each_target = [size(target, 0), 1]
    frame = tf.tile(np.tile(np.eye(width, dtype=np.float32), 2), each_target)
    direction = tf.tile(np.tile(broadside(length // 2), (width, 1)), each_target)[:, None]
    return Paths(frames, frame, direction, tf.reshape(chosen, [-1]), (), width)


def measure(paths: Paths) -> Fit:
    direction, frame = (tf.reshape(x, [-1, paths.width, x.shape[-1]]) for x in (paths.direction, paths.frame))
    overlap = tf.matmul(direction, paths.frames, transpose_b=True) * frame
    energy = squared_norm(direction, keepdims=True)
    secant = energy / (squared_norm(overlap, keepdims=True) + TINY)
    return Fit(tf.matmul(overlap * secant, paths.frames) - direction, energy, secant)


def extend(paths: Paths, stage: Stage, shortlist: int, width: int) -> Paths:
    """The best continuations: first a `shortlist` of atoms as if coefficients were exact, then the coefficients."""
    fit = measure(paths)
    atoms, coefficients = stage.atoms.shape[0], stage.coefficients.shape[0]
    table = tf.stack([stage.atoms, times_j(stage.atoms)], axis=1)
    # Each atom's overlap c over ‖y‖², as a row of two parts, so that one gather picks both.
    overlap = tf.matmul(fit.residual / fit.energy, tf.reshape(table, [2 * atoms, -1]), transpose_b=True)
    overlap = tf.reshape(overlap, [-1, 2])
    scores = tf.reshape(squared_norm(overlap), [-1, paths.width, atoms]) * fit.energy - fit.secant
    shortlist = min(shortlist, paths.width * atoms)
    listed = highest(scores, paths.width * atoms, shortlist)

    # A coefficient q on an atom with overlap c changes tan² by (|q|² - 2 Re(c q̄)) / ‖y‖².
    of_path = tf.reshape(tf.concat([1 / fit.energy, fit.secant], axis=2), [-1, 2])
    terms = tf.concat([tf.gather(overlap, listed), tf.gather(of_path, divide(listed, atoms)[0])], axis=1)
    value, step = stage.coefficients[:, :2], stage.coefficients[:, 2:]
    factors = tf.concat([2 * value, -squared_norm(value, keepdims=True), -tf.ones_like(step)], axis=1)
    width = min(width, shortlist * coefficients)
    kept = highest(tf.matmul(terms, factors, transpose_b=True), shortlist * coefficients, width)
    entry, coefficient = divide(kept, coefficients)
    parent, atom = divide(tf.gather(listed, entry), atoms)

    added = tf.matmul(tf.gather(value[:, None], coefficient), tf.gather(table, atom))
    direction = (tf.gather(paths.direction, parent) + added) * tf.gather(tf.exp(-step)[:, None], coefficient)
    steps = (*paths.steps, Step(parent, atom, coefficient))
    return paths._replace(frame=tf.gather(paths.frame, parent), direction=direction, steps=steps, width=width)


def finish(paths: Paths) -> tuple[tf.Tensor, tf.Tensor]:
    """Each target's best choices [targets, 1 + 2 * stages], and their 1 + tan² [targets, 1].

    The choices are the anchor, and then each stage's atom and coefficient.
    """
    secant = measure(paths).secant
    best = path = highest(-secant, paths.width, 1)[:, None]
    choices: list[tf.Tensor] = []
    for step in reversed(paths.steps):
        choices[:0] = tf.gather(step.atom, path), tf.gather(step.coefficient, path)
        path = tf.gather(step.parent, path)
    return tf.concat([tf.gather(paths.anchors, path), *choices], axis=1), take(secant, best)


def quantise_layers(
    layers: tf.Tensor, codebook: Codebook, stages: int, widths: Widths, to_aperture: tf.Tensor | None = None
) -> tf.Tensor:
    """The fields of `layers` [batch, L, 2N], each with room for `stages`: int32 [batch, L * (2 + 2 * stages)].

    `to_aperture` [2N, 2N] acts on unit rows, whose range an int8 encoder can calibrate at any SNR.
    """
    rows = tf.reshape(layers, [-1, layers.shape[2]])
    power = row_power(rows)
    unit = rows * tf.math.rsqrt(power)
    choices, secant = search(unit if to_aperture is None else tf.matmul(unit, to_aperture), codebook, widths)
    offset = (exact_level(power, secant)[:, None] - codebook.levels) * codebook.level_weights
    level = tf.argmin(squared_norm(offset), axis=-1, output_type=tf.int32)[:, None]

    # Columns of [0, level, anchor, atom, coefficient, atom, ...] in the order of the layout.
    atoms = [3 + 2 * stage if stage < codebook.fields.stages else 0 for stage in range(stages)]
    order = [1, 2, *atoms, *(column + bool(column) for column in atoms)]
    fields = tf.gather(tf.concat([level * 0, level, choices], axis=1), order, axis=1)
    return tf.reshape(fields, [-1, layers.shape[1] * len(order)])


def row_power(rows: tf.Tensor) -> tf.Tensor:
    """[rows, 2N] to [rows, 1], above zero."""
    return squared_norm(rows, keepdims=True) + TINY


def exact_level(power: tf.Tensor, secant: tf.Tensor) -> tf.Tensor:
    """The point [rows, 2] that Codebook.levels quantises, from each row's `power` and 1 + tan² [rows, 1]."""
    return tf.math.log(tf.concat([power / secant, tf.maximum(secant - 1, 1e-4)], axis=1))
