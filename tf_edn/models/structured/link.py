"""The reports that arrive in a training step, from an encoder with a fixed layout."""

from collections.abc import Callable

import numpy as np
import tensorflow as tf

from tf_edn.config.schema import Feedback
from tf_edn.feedback.layout import FixedLayout
from tf_edn.models.parts import Batch
from tf_edn.ops.algebra import size


def arriving_reports(
    batch: Batch, quantise: Callable[[tf.Tensor, int], tf.Tensor], layout: FixedLayout, feedback: Feedback
) -> tuple[tf.Tensor, tf.Tensor]:
    """The indices [batch, K, fields], and their budgets [batch, K], an equal share of each."""
    drops, users = size(batch.estimate, 0), size(batch.estimate, 1)
    estimates = tf.reshape(batch.estimate, [-1, *batch.estimate.shape[2:]])
    count, longest = len(layout.fields), max(map(len, layout.fields))
    edges = [drops * users * at // count for at in range(count + 1)]
    groups = [quantise(estimates[edges[at] : edges[at + 1]], at) for at in range(count)]
    budget = tf.concat([tf.fill([size(group, 0)], at) for at, group in enumerate(groups)], axis=0)
    indices = tf.concat([tf.pad(group, [[0, 0], [0, longest - group.shape[1]]]) for group in groups], axis=0)
    if feedback.bit_error_rate and not feedback.crc:
        widths = [fields + (0,) * (longest - len(fields)) for fields in layout.fields]
        indices = _flip_bits(indices, tf.gather(widths, budget), feedback.bit_error_rate, batch.seed)
    return tf.reshape(indices, [drops, users, longest]), tf.reshape(budget, [drops, users])


def _flip_bits(indices: tf.Tensor, widths: tf.Tensor, rate: float, seed: tf.Tensor) -> tf.Tensor:
    """`indices` [reports, fields] with each of their `widths` bits flipped with probability `rate`."""
    places = np.arange(16, dtype=np.int32)
    flipped = tf.random.stateless_uniform([size(indices, 0), indices.shape[1], len(places)], seed) < rate
    errors = tf.cast(flipped & (places < widths[..., None]), tf.int32) * 2**places
    return tf.bitwise.bitwise_xor(indices, tf.reduce_sum(errors, axis=-1))
