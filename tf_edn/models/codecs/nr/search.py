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
    STAGES,
    Codec,
    Outlook,
    Setting,
    moduli,
    outer_sum,
)
from tf_edn.models.codecs.nr.frame import DELAYS, SUBBANDS
from tf_edn.ops.algebra import size, squared_norm
from tf_edn.ops.ranking import divide, highest, take

_ATOMS = SPATIAL * DELAY_VECTORS
_FEWEST_ANCHORS = 3


class Paths(NamedTuple):
    grid: tf.Tensor  # [paths, 2D, J]
    memory: tf.Tensor  # [paths, D * beams, units]
    target: tf.Tensor  # [paths, S, 2N, 2L], in the frame of the path's anchor
    fields: tf.Tensor  # int32 [paths, 2 + stages]: the anchor, the opening and the stages


def search(codec: Codec, rows: tf.Tensor, setting: Setting, choices: tf.Tensor, width: int) -> tuple[tf.Tensor, ...]:
    """The best fields [reports, 2 + stages] for the target `rows` [reports, S, L, 2N], and their decoded columns.

    int32 `choices` [stages] is how many values each stage's field can hold, and 1 past the report's end.
    """
    paths = start_paths(codec, rows, setting, width)
    setting = _for_each_path(setting, width)
    stages = tf.reduce_sum(tf.cast(choices >= PHASES, tf.int32))

    def view(depth: tf.Tensor, paths: Paths) -> tuple[Outlook, tf.Tensor, pairs.Aligned]:
        outlook = codec.look(depth, paths.grid, paths.memory, setting)
        columns = codec.frame.to_columns(outlook.grid, setting.subbands)
        return outlook, columns, pairs.align(columns, paths.target, setting.subbands.share)

    def one_pass(depth: tf.Tensor, *state: tf.Tensor) -> tuple[tf.Tensor, ...]:
        before = Paths(*state)
        outlook, _, aligned = view(depth, before)
        end = tf.minimum(tf.gather(FIRST_STAGES, depth + 1), stages)
        origin, grid, fields = choose(codec, depth, end, outlook, aligned, setting, before.fields, choices, width)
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
    choices: tf.Tensor,
    width: int,
) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
    """The stages of pass `depth`, up to stage `end`: which path each new one continues, its grid, and its fields."""
    length, count = codec.frame.length, size(fields, 0)
    spatial, sizes = tf.gather(codec.spatial_vectors(), depth), tf.gather(tf.exp(codec.log_sizes), depth)
    # [2J, 2 * SPATIAL]: a row's products with every ā, the real parts first.
    real, imaginary = tf.unstack(tf.transpose(codec.spatial_vectors(), [2, 0, 3, 1]))
    correlate = tf.gather(tf.concat([tf.concat([real, -imaginary], 2), tf.concat([imaginary, real], 2)], 1), depth)
    real, imaginary = tf.unstack(codec.delay_vectors(), axis=2)
    despread = tf.reshape(tf.concat([real, imaginary, -imaginary, real], 2), [STAGES, -1, 2 * DELAYS])

    shape = tf.concat([outlook.shape, outlook.shape], axis=1)
    profiles = tf.reshape(tf.concat([outlook.cost, outlook.shape * outlook.shape], axis=1), [-1, length])
    profiles = tf.matmul(profiles, tf.gather(tf.linalg.matrix_transpose(moduli(codec.spatial_vectors())), depth))
    profiles = tf.reshape(profiles, [count, 2, DELAYS, SPATIAL])
    first = codec.frame.to_grid(aligned.residual, setting.subbands)
    # A field names the spatial vector before the delays, so that one cut short still has every vector of delays.
    named = np.arange(_ATOMS, dtype=np.int32).reshape(SPATIAL, DELAY_VECTORS).T * PHASES

    def one_stage(stage: tf.Tensor, *state: tf.Tensor) -> tuple[tf.Tensor, ...]:
        origin, residual, error, fields = state
        own_shape, own_profiles, weight = (_follow(x, origin, width) for x in (shape, profiles, aligned.weight))
        cost, energy = tf.unstack(tf.matmul(tf.gather(moduli(codec.delay_vectors()), stage), own_profiles), axis=1)
        scale = sizes * tf.math.rsqrt(cost + pairs.TINY)
        overlap = tf.reshape(tf.matmul(tf.gather(despread, stage), residual * own_shape), [-1, 2 * length])
        overlap = tf.matmul(overlap, correlate)
        along, across = tf.split(tf.reshape(tf.abs(overlap), [count, DELAY_VECTORS, 2 * SPATIAL]), 2, axis=2)
        # An atom of overlap c lowers the error by 2 scale Re(c q̄) - scale² energy, and this is the best of 8 phases q.
        matched = tf.maximum(tf.maximum(along, across), (along + across) * 0.5**0.5)
        merit = (matched + matched - scale * energy) * scale * weight[..., None] - error[..., None]
        merit -= tf.cast(named >= tf.gather(choices, stage), tf.float32) * 1e4
        best = highest(merit, width * _ATOMS, width)

        row, vector = divide(best, SPATIAL)
        parent, delay = divide(row, DELAY_VECTORS)
        parts = take(overlap, (best + row * SPATIAL)[:, None] + np.array([0, SPATIAL], np.int32))
        phase = tf.argmax(tf.matmul(parts, PHASORS), axis=1, output_type=tf.int32)
        delays = tf.gather(tf.gather(codec.delay_vectors(), stage), delay[:, None])
        added = outer_sum(take(scale, best[:, None]), phase[:, None], delays, tf.gather(spatial, vector[:, None]))
        field = (vector * DELAY_VECTORS + delay) * PHASES + phase
        place = tf.cast(tf.equal(np.arange(-2, STAGES, dtype=np.int32), stage), tf.int32)
        origin, residual, own_shape, fields = (_follow(x, parent, width) for x in (origin, residual, own_shape, fields))
        after = origin, residual - added * own_shape, -take(merit, best[:, None]), fields + field[:, None] * place
        return stage + 1, *(tf.ensure_shape(new, old.shape) for new, old in zip(after, state, strict=True))

    start = tf.gather(FIRST_STAGES, depth), tf.range(count), first, aligned.error, fields
    _, origin, residual, _, fields = tf.while_loop(lambda stage, *_: stage < end, one_stage, start)
    return origin, _follow(outlook.grid + first, origin, width) - residual, fields


def _for_each_path(setting: Setting, width: int) -> Setting:
    return setting if setting.weights.shape[0] == 1 else setting._replace(weights=_repeat(setting.weights, width))


def _repeat(values: tf.Tensor, times: int) -> tf.Tensor:
    return tf.gather(values, divide(tf.range(size(values, 0) * times), times)[0])


def _follow(values: tf.Tensor, paths: tf.Tensor, width: int) -> tf.Tensor:
    return values if width == 1 else tf.gather(values, paths)
