"""Picking the best of each target's candidates, which a search keeps on one flat axis."""

import tensorflow as tf

from tf_edn.ops.algebra import size


def highest(scores: tf.Tensor, options: int, count: int) -> tf.Tensor:
    """The flat positions [targets * count] of the highest among each target's `options` `scores`."""
    scores = tf.reshape(scores, [-1, options])
    starts = tf.range(size(scores, 0))[:, None] * options
    return tf.reshape(tf.math.top_k(scores, count).indices + starts, [-1])


def take(values: tf.Tensor, positions: tf.Tensor) -> tf.Tensor:
    return tf.gather(tf.reshape(values, [-1]), positions)


def divide(positions: tf.Tensor, length: int) -> tuple[tf.Tensor, tf.Tensor]:
    """The row and column of flat `positions` in rows of this `length`."""
    # Flooring, which positions do not need, would export as three operators.
    row = tf.raw_ops.Div(x=positions, y=length)
    return row, positions - row * length
