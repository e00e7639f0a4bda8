"""What the base station believes of the channels, and the powers that it expects each stream to receive.

Stream j has the channel ĥ_j + e_j, where the error e_j is independent from beam to beam with variances v_j.
A beam w then brings it the power |ĥ_j w|² + Σ_n v_jn |w_n|² on average.
"""

from typing import NamedTuple

import tensorflow as tf

from tf_edn.models.parts import Cell
from tf_edn.ops.algebra import embed, join, size, split, squared_norm

# A weight this far below the largest gets no power anyway, and dividing by it stays safe.
_SMALLEST_WEIGHT = 1e-6
# XLA squares a divisor for its gradient, and the square must not round to zero.
_SMALLEST_POWER = 1e-18


class Belief(NamedTuple):
    mean: tf.Tensor  # [batch, KL, 2N]: Ĥ in beamspace, and zero for silent streams
    embedded: tf.Tensor  # [batch, 2KL, 2N]: the same, as a real matrix
    variance: tf.Tensor  # [batch, KL, 2N]: v, twice over
    active: tf.Tensor  # [batch, KL, 1]
    weights: tf.Tensor | None  # [batch, KL, 1]: above 0, and 1 for the largest. None if all are equal
    position: tf.Tensor  # [KL, 1]: 0, 1, 2 and so on
    identity: tf.Tensor  # [KL, KL]
    leaks: tf.Tensor | None  # [KL, KL]: 0 between two layers of a user, which its receiver separates
    metric: tf.Tensor | None  # [batch, 2N, 2N]: AᴴA, embedded
    to_ports: tf.Tensor | None  # [2N, 2N], where the ports are not the beams
    rows: tf.Tensor  # [batch, K, L, 2N]: Ĥ at the ports
    features: tf.Tensor  # [batch, KL, hidden]


class Reception(NamedTuple):
    """What each beam brings each stream."""

    gains: tf.Tensor  # [batch, beam, KL]: the expected power
    amplitude: tf.Tensor  # [batch, beam, 2KL]: through Ĥ alone


def make_belief(
    mean: tf.Tensor,
    variance: tf.Tensor,
    features: tf.Tensor,
    active: tf.Tensor,
    cell: Cell,
    layers: int,
    to_ports: tf.Tensor | None,
    rows: tf.Tensor | None = None,
) -> Belief:
    """The belief of KL streams, user by user, for the beamformer decoder and the ascent.

    `mean` [batch, KL, 2N] is Ĥ and `variance` [batch, KL, N] its error's power, both in beamspace, and both zero where
    `active` [batch, KL, 1] is. `features` [batch, KL, any] tell the allocation networks of each stream. `to_ports`
    [2N, 2N] is the unitary matrix that takes rows from beamspace to the ports, or None if the ports are the beams.
    `rows` [batch, KL, 2N] is `mean` at the ports, where the caller has it already.
    """
    if rows is None:
        rows = mean if to_ports is None else tf.matmul(mean, to_ports)
    weights = None
    if cell.weights is not None:
        weights = tf.reshape(tf.tile(tf.expand_dims(cell.weights, 2), [1, 1, layers]), [-1, size(mean, 1), 1]) * active
        # To the precoder, a user of no weight is one who sent no report.
        active = tf.cast(weights > 0, tf.float32)
        mean, variance = mean * active, variance * active
        largest = tf.reduce_max(weights, axis=1, keepdims=True)
        weights = tf.maximum(weights / (largest + tf.cast(largest <= 0, tf.float32)), _SMALLEST_WEIGHT)
    position = tf.cast(tf.expand_dims(tf.range(size(mean, 1)), 1), tf.float32)
    identity = _same(position)
    analog = None if cell.analog is None else embed(cell.analog)
    return Belief(
        mean=mean,
        embedded=embed(mean),
        variance=join(variance, variance),
        active=active,
        weights=weights,
        position=position,
        identity=identity,
        leaks=None if layers == 1 else 1 - _same(tf.floor(position / layers)) + identity,
        metric=None if analog is None else tf.matmul(analog, analog, transpose_a=True),
        to_ports=to_ports,
        rows=tf.reshape(rows, [-1, size(cell.served, 1), layers, mean.shape[2]]),
        features=features,
    )


def receive(belief: Belief, beams: tf.Tensor) -> Reception:
    """For `beams` [batch, KL, 2N]."""
    amplitude = tf.matmul(beams, belief.embedded, transpose_b=True)
    real, imaginary = split(amplitude * amplitude)
    leaked = tf.matmul(beams * beams, belief.variance, transpose_b=True)
    return Reception(real + imaginary + (leaked if belief.leaks is None else leaked * belief.leaks), amplitude)


def beam_power(belief: Belief, beams: tf.Tensor, axes: int) -> tf.Tensor:
    """What `beams` [batch, KL, 2N] send, above zero: each beam if `axes` is 1, all together if it is 2."""
    if belief.metric is None:
        return squared_norm(beams, axes, keepdims=True) + _SMALLEST_POWER
    sent = tf.reduce_sum(beams * tf.matmul(beams, belief.metric), list(range(-axes, 0)), keepdims=True)
    return tf.abs(sent) + _SMALLEST_POWER


def unit_power(belief: Belief, beams: tf.Tensor, axes: int) -> tf.Tensor:
    """`beams` scaled so that `beam_power` is 1."""
    return beams * tf.math.rsqrt(beam_power(belief, beams, axes))


def at_ports(belief: Belief, rows: tf.Tensor) -> tf.Tensor:
    return rows if belief.to_ports is None else tf.matmul(rows, belief.to_ports)


def in_beamspace(belief: Belief, rows: tf.Tensor) -> tf.Tensor:
    return rows if belief.to_ports is None else tf.matmul(rows, belief.to_ports, transpose_b=True)


def _same(labels: tf.Tensor) -> tf.Tensor:
    """[KL, KL]: 1 where two of the `labels` [KL, 1] are equal."""
    return tf.cast(tf.equal(labels, tf.transpose(labels)), tf.float32)
