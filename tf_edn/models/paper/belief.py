"""What the base station takes the channel to be, and the objective that the ascent makes of it."""

from typing import NamedTuple

import tensorflow as tf

from tf_edn.models.parts import Cell
from tf_edn.ops.algebra import adjoint, matmul


class Belief(NamedTuple):
    channel: tf.Tensor  # Ĥ, [batch, K, M, 2N]
    error: tf.Tensor | None = None  # the energy of H - Ĥ as a share of Ĥ's, or None to take Ĥ as exact


class Objective(NamedTuple):
    """The sum rate of W / √(Wᴴ P W) on `channel`, at unit noise."""

    channel: tf.Tensor  # [batch, K, M, 2N]
    metric: tf.Tensor | None  # P, [batch, N, 2N], or None for the identity


def objective_of(belief: Belief | tf.Tensor, cell: Cell) -> Objective:
    """For an exact channel, that channel and P = AᴴA. Error keeps the ascent from nulling deeper than Ĥ is accurate.

    A white error of variance v in each entry raises a user's noise from ‖AW‖² to ‖AW‖² + v ‖W‖². That is the channel
    Ĥ / √(1 + v) with P = (1 - s) AᴴA + s I, where s = v / (1 + v). The users share one P, so it takes their mean s.
    """
    channel, error = belief if isinstance(belief, Belief) else (belief, None)
    # A user with no channel and no beam has no gradient, and so stays unserved.
    served = cell.served[:, :, None, None]
    channel *= served
    metric = None if cell.analog is None else matmul(adjoint(cell.analog), cell.analog)
    if error is None:
        return Objective(channel, metric)
    variance = 2 * error * tf.reduce_mean(channel * channel, axis=[2, 3], keepdims=True)
    if metric is not None:
        share = tf.reduce_sum(variance / (1 + variance), axis=1) / tf.maximum(tf.reduce_sum(served, axis=1), 1)
        metric = (1 - share) * metric + share * tf.eye(*metric.shape[1:], dtype=metric.dtype)
    return Objective(channel * tf.math.rsqrt(1 + variance), metric)
