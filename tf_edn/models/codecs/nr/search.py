"""The encoder's beam search, in loops and operators that ONNX and TFLite both have.

Each report keeps its `width` best paths, on one axis of length reports * width. In a pass the target is turned to fit
what is decoded, and all 8,192 choices of a stage are ranked by a second-order model of the error.
"""

from typing import NamedTuple

import numpy as np
import tensorflow as tf

from tf_edn.models.codecs.nr import pairs
from tf_edn.models.codecs.nr.codec import (
    DELAY_VECTORS,
    FIRST_STAGES,
    OPENINGS,
    PHASES,
    PHASORS,
    SPATIAL,
    STAGE_BITS,
    STAGES,
    TURNS,
    Codec,
    Outlook,
    Setting,
    moduli,
    stages_sent,
)
from tf_edn.models.codecs.nr.frame import DELAYS, SUBBANDS
from tf_edn.ops.algebra import size, squared_norm
from tf_edn.ops.ranking import divide, highest, take

_ATOMS = SPATIAL * DELAY_VECTORS
_FEWEST_ANCHORS = 3
# Each atom's field at phase 0. It names the spatial vector first, so one cut short still has all vectors of delays.
_FIRST_FIELDS = np.arange(_ATOMS, dtype=np.int32).reshape(SPATIAL, DELAY_VECTORS).T.ravel() * PHASES
# For each width of a field, a penalty on the atoms that it cannot name.
_UNSENDABLE = np.array([-1e4 * (_FIRST_FIELDS >> bits > 0) for bits in range(STAGE_BITS + 1)], np.float32)
_UNSENDABLE = _UNSENDABLE.reshape(-1, DELAY_VECTORS, SPATIAL)
_PLACES = np.eye(STAGES, 2 + STAGES, 2, np.int32)


class Paths(NamedTuple):
    grid: tf.Tensor  # [paths, 2D, J]
    memory: tf.Tensor  # [paths, D * beams, units]
    target: tf.Tensor  # [paths, S, 2N, 2L], in the frame of the path's anchor
    fields: tf.Tensor  # int32 [paths, 2 + stages]: the anchor, the opening and the stages


def search(codec: Codec, rows: tf.Tensor, setting: Setting, widths: tf.Tensor, width: int) -> tuple[tf.Tensor, ...]:
    """The best fields [reports, 2 + stages] for the target `rows` [reports, S, L, 2N], and their decoded columns.

    int32 `widths` [stages] are the bits of each stage's field, and 0 past the report's end.
    """
    paths = start_paths(codec, rows, setting, width)
    setting = _for_each_path(setting, width)
    stages = stages_sent(widths)

    def view(depth: tf.Tensor, paths: Paths) -> tuple[Outlook, tf.Tensor, pairs.Aligned]:
        outlook = codec.look(depth, paths.grid, paths.memory, setting)
        columns = codec.frame.to_columns(outlook.grid, setting.subbands)
        return outlook, columns, pairs.align(columns, paths.target, setting.subbands.share)

    def one_pass(depth: tf.Tensor, *state: tf.Tensor) -> tuple[tf.Tensor, ...]:
        before = Paths(*state)
        outlook, _, aligned = view(depth, before)
        end = tf.minimum(tf.gather(FIRST_STAGES, depth + 1), stages)
        origin, grid, fields = choose(codec, depth, end, outlook, aligned, setting, before.fields, widths, width)
        after = grid, tf.gather(outlook.memory, origin), tf.gather(before.target, origin), fields
        return depth + 1, *(tf.ensure_shape(new, old.shape) for new, old in zip(after, state, strict=True))

    depth, *state = tf.while_loop(lambda depth, *_: tf.gather(FIRST_STAGES, depth) < stages, one_pass, (0, *paths))
    paths = Paths(*state)
    _, columns, aligned = view(depth, paths)
    best = highest(-aligned.error, width, 1)
    return tf.gather(paths.fields, best), tf.gather(columns, best)


def start_paths(codec: Codec, rows: tf.Tensor, setting: Setting, width: int) -> Paths:
    """The best pairs of an opening and one of the anchors that gather most of the power of `rows`."""
    frame, reports, layers = codec.frame, size(rows, 0), codec.frame.layers
    anchors = min(max(_FEWEST_ANCHORS, width // 2), len(frame.anchors)) if width > 1 else 1
    anchor = tf.reshape(tf.math.top_k(frame.anchor_powers(rows), anchors).indices, [-1])
    targets = frame.enter(_repeat(rows, anchors), anchor)

    # An opening is the same in every subband, so it is judged by the target's covariance over the band.
    guesses = tf.stop_gradient(codec.openings) * setting.weights[:, None, None]
    guesses *= tf.math.rsqrt(squared_norm(guesses, axes=2, keepdims=True))
    guesses = tf.reshape(tf.linalg.matrix_transpose(guesses), [-1, OPENINGS * layers, len(frame.basis)])
    stacked = tf.reshape(
        tf.linalg.matrix_transpose(targets), [reports, anchors * SUBBANDS * 2 * layers, len(frame.basis)]
    )
    overlaps = tf.reshape(
        tf.square(tf.matmul(stacked, guesses, transpose_b=True)), [-1, SUBBANDS, 2 * layers, OPENINGS * layers]
    )
    match = tf.reduce_sum(tf.reduce_sum(overlaps, axis=2) * setting.subbands.share, axis=1)
    slot, opening = divide(
        highest(tf.reduce_sum(tf.reshape(match, [-1, layers]), axis=1), anchors * OPENINGS, width), OPENINGS
    )

    fields = tf.pad(tf.stack([take(anchor, slot), opening], axis=1), [[0, 0], [0, STAGES]])
    return Paths(*codec.open(opening, _for_each_path(setting, width)), tf.gather(targets, slot), fields)


def choose(
    codec: Codec,
    depth: int | tf.Tensor,
    end: int | tf.Tensor,
    outlook: Outlook,
    aligned: pairs.Aligned,
    setting: Setting,
    fields: tf.Tensor,
    widths: tf.Tensor,
    width: int,
) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
    """The stages of pass `depth`, up to stage `end`: which path each new one continues, its grid, and its fields."""
    length, count = codec.frame.length, size(fields, 0)
    spatial = tf.gather(codec.spatial_vectors(), depth)
    flat_spatial = tf.reshape(spatial, [SPATIAL, 2 * length])
    # These give b̄ᵀ grid and -j times that, whose real products with an a are the two parts of the atom's overlap.
    real, imaginary = tf.unstack(codec.delay_vectors(), axis=2)
    despread = [
        tf.concat(parts, 2) for parts in ([real, imaginary, -imaginary, real], [-imaginary, real, -real, -imaginary])
    ]
    despread = tf.reshape(tf.stack(despread, axis=1), [STAGES, 2, 1, 2 * DELAY_VECTORS, 2 * DELAYS])

    # By delay and spatial vector: the cost, whose root an atom is divided by, and half its energy before that.
    # The powers are worked out for each pass, since an exported file would hold a table of them all.
    powers = tf.add(*tf.split(flat_spatial * flat_spatial, 2, axis=1))
    factors = tf.stack([tf.exp(-2 * codec.log_sizes), tf.fill(codec.log_sizes.shape, 0.5)], axis=1)
    profiles = tf.reshape(tf.concat([outlook.cost, outlook.shape * outlook.shape], axis=0), [-1, length])
    profiles = tf.reshape(tf.matmul(profiles, powers, transpose_b=True), [2, count, DELAYS, SPATIAL])
    profiles *= tf.gather(factors[:, :, None, None], depth)
    least_cost = tf.gather(pairs.TINY * tf.exp(-2 * codec.log_sizes), depth)
    shape, weight = tf.concat([outlook.shape, outlook.shape], axis=1), 2 * tf.reshape(aligned.weight, [-1, 1, 1])
    first = codec.frame.to_grid(aligned.residual, setting.subbands)

    # An exported stage's time is mostly the fixed cost of each operator, so shapes are chosen to need few.
    def one_stage(stage: tf.Tensor, *state: tf.Tensor) -> tuple[tf.Tensor, ...]:
        origin, residual, merit, fields = state
        own_shape, own_profiles = _follow(shape, origin, width), _follow(profiles, origin, width, axis=1)
        cost, energy = tf.split(tf.matmul(tf.gather(moduli(codec.delay_vectors()), stage), own_profiles), 2)
        divisor = tf.sqrt(cost + least_cost)
        overlap = tf.reshape(tf.matmul(tf.gather(despread, stage), residual * own_shape), [-1, 2 * length])
        overlap = tf.matmul(overlap, flat_spatial, transpose_b=True)
        along, across = tf.split(tf.reshape(tf.abs(overlap), [2, count, DELAY_VECTORS, SPATIAL]), 2)
        # An atom of overlap c and scale s lowers the error by 2 s Re(c q̄) - s² energy. This is the best of 8 phases q.
        matched = tf.maximum(tf.maximum(along, across), (along + across) * 0.5**0.5)
        merits = (matched - energy / divisor) / divisor * _follow(weight, origin, width) + merit
        merits += tf.gather(_UNSENDABLE, tf.gather(widths, stage))
        best = highest(merits, width * _ATOMS, width)

        parent, atom = divide(best, _ATOMS)
        delay, vector = divide(atom, SPATIAL)
        parts = tf.gather(tf.reshape(overlap, [2, -1]), best, axis=1)
        phase = tf.argmax(tf.matmul(PHASORS.T, parts), axis=0, output_type=tf.int32)
        best = tf.reshape(best, [-1, 1, 1])
        turned = tf.matmul(tf.gather(TURNS, phase), tf.gather(tf.gather(codec.delay_vectors(), stage), delay))
        turned = tf.reshape(turned / take(divisor, best), [-1, 2, 2 * DELAYS])
        added = tf.matmul(turned, tf.gather(spatial, vector), transpose_a=True)
        field = tf.reshape(tf.gather(_FIRST_FIELDS, atom) + phase, [-1, 1]) * tf.gather(_PLACES, stage)
        origin, residual, own_shape, fields = (_follow(x, parent, width) for x in (origin, residual, own_shape, fields))
        after = origin, residual - added * own_shape, take(merits, best), fields + field
        return stage + 1, *(tf.ensure_shape(new, old.shape) for new, old in zip(after, state, strict=True))

    start = tf.gather(FIRST_STAGES, depth), tf.range(count), first, -tf.reshape(aligned.error, [-1, 1, 1]), fields
    _, origin, residual, _, fields = tf.while_loop(lambda stage, *_: stage < end, one_stage, start)
    return origin, _follow(outlook.grid + first, origin, width) - residual, fields


def _for_each_path(setting: Setting, width: int) -> Setting:
    return setting if setting.weights.shape[0] == 1 else setting._replace(weights=_repeat(setting.weights, width))


def _repeat(values: tf.Tensor, times: int) -> tf.Tensor:
    return tf.gather(values, divide(tf.range(size(values, 0) * times), times)[0])


def _follow(values: tf.Tensor, paths: tf.Tensor, width: int, axis: int = 0) -> tf.Tensor:
    return values if width == 1 else tf.gather(values, paths, axis=axis)
