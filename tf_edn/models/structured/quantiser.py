"""From a user's layers to the fields of its report."""

import tensorflow as tf

from tf_edn.models.structured.codebook import Codebook
from tf_edn.models.structured.search import TINY, Widths, search
from tf_edn.ops.algebra import squared_norm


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
    atoms = [3 + 2 * stage if stage < codebook.plan.stages else 0 for stage in range(stages)]
    order = [1, 2, *atoms, *(column + bool(column) for column in atoms)]
    fields = tf.gather(tf.concat([level * 0, level, choices], axis=1), order, axis=1)
    return tf.reshape(fields, [-1, layers.shape[1] * len(order)])


def row_power(rows: tf.Tensor) -> tf.Tensor:
    """[rows, 2N] to [rows, 1], above zero."""
    return squared_norm(rows, keepdims=True) + TINY


def exact_level(power: tf.Tensor, secant: tf.Tensor) -> tf.Tensor:
    """The point [rows, 2] that Codebook.levels quantises, from each row's `power` and 1 + tan² [rows, 1]."""
    return tf.math.log(tf.concat([power / secant, tf.maximum(secant - 1, 1e-4)], axis=1))
