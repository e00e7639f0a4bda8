"""The encoder's beam search, from the anchor through the passes, with operations that TFLite has built in."""

from typing import NamedTuple

import numpy as np
import tensorflow as tf

from tf_edn.models.wideband import alignment
from tf_edn.models.wideband.choice import choose
from tf_edn.models.wideband.codec import Codec
from tf_edn.models.wideband.context import Outlook, State
from tf_edn.models.wideband.frame import real_matrix
from tf_edn.models.wideband.products import times
from tf_edn.ops.algebra import join, size, split, squared_norm
from tf_edn.ops.ranking import divide, highest, take

_FEWEST_ANCHORS = 4


class Paths(NamedTuple):
    """The `width` best codes so far for each user, on one axis of length users * width."""

    state: State
    target: tf.Tensor  # [paths, S, 2L, N], in the frame of the path's anchor
    fields: tf.Tensor  # int32 [paths, 2 + 3 * stages]: the anchor, the opening and the stages
    width: int


def search(codec: Codec, rows: tf.Tensor, emphasis: tf.Tensor, depth: int, width: int) -> tuple[tf.Tensor, tf.Tensor]:
    """The best fields [users, 2 + 3 * stages] for a target's `rows`, and their error [users, 1].

    `emphasis` [1, 1, 1] is the same for all users.
    """
    paths = start_paths(codec, rows, emphasis, width)
    for at in range(depth):
        # The best code nearly always leads, or nearly so, as the last stage ends.
        leaving = width if at < depth - 1 else min(width, max(2, width // 4))
        outlook = codec.look(at, paths.state, emphasis)
        aligned = alignment.align(codec.frame.to_layers(outlook.state.grid), paths.target)
        chosen = choose(codec.passes[at], codec.frame, outlook, aligned, paths.width, width, leaving)
        grid, memory, shape, cost, target, fields = (
            tf.gather(part, chosen.origin) for part in (*outlook.state, *outlook[1:], paths.target, paths.fields)
        )
        state = codec.passes[at].add(Outlook(State(grid, memory), shape, cost), chosen.fields)
        paths = Paths(state, target, tf.concat([fields, chosen.fields], axis=1), chosen.width)
    error = alignment.error(codec.frame.to_layers(codec.look(depth, paths.state, emphasis).state.grid), paths.target)
    best = highest(-error, paths.width, 1)
    return tf.gather(paths.fields, best), tf.gather(error, best)


def start_paths(codec: Codec, rows: tf.Tensor, emphasis: tf.Tensor, width: int) -> Paths:
    """The best pairs of an opening and one of the anchors that gather most of the power of `rows` [users, S, L, 2N].

    `emphasis` may differ between users only if `width` is 1.
    """
    frame, (openings, parts, _) = codec.frame, codec.openings.shape
    anchors = min(max(_FEWEST_ANCHORS, width // 2), len(codec.anchors))
    polarised = join(*(tf.reshape(part, [-1, frame.beams]) for part in split(rows)))
    polarised = tf.reshape(polarised, [-1, frame.subbands * frame.channels, 2 * frame.beams])
    overlaps = times(polarised, real_matrix(codec.anchors.conj().T))
    anchor = tf.math.top_k(tf.add(*split(tf.reduce_sum(overlaps * overlaps, axis=1))), anchors).indices
    anchor = tf.reshape(anchor, [-1])
    user = tf.reshape(tf.tile(tf.range(size(rows, 0))[:, None], [1, anchors]), [-1])
    targets = frame.enter(tf.gather(rows, user), codec.ramps(anchor, conjugate=True))

    guesses = tf.stop_gradient(codec.openings * codec.row_scales(emphasis)[:, None])
    guesses *= tf.math.rsqrt(squared_norm(guesses, axes=2, keepdims=True))
    stacked = tf.reshape(targets, [-1, anchors * frame.subbands * parts, frame.ports])
    products = tf.matmul(stacked, tf.reshape(guesses, [-1, openings * parts, frame.ports]), transpose_b=True)
    products = tf.transpose(tf.reshape(products, [-1, frame.subbands * parts, openings, parts]), [0, 2, 1, 3])
    match, _ = alignment.polar(tf.reshape(products, [-1, frame.subbands, parts, parts]))
    width = min(width, anchors * openings)
    slot, opening = divide(highest(tf.reduce_sum(match, axis=1), anchors * openings, width), openings)
    fields = tf.stack([take(anchor, slot), opening], axis=1)
    return Paths(codec.open(opening, emphasis), tf.gather(targets, slot), fields, width)


def as_emphasis(value: float | tf.Tensor | np.ndarray) -> tf.Tensor:
    """One value, or one for each user, as [users or 1, 1, 1]."""
    return tf.reshape(tf.cast(value, tf.float32), [-1, 1, 1])
