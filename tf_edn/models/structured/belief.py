"""What the base station believes of the channels, and the powers that it expects each stream to receive.

Stream j has the channel ĥ_j + e_j, where the error e_j is independent from beam to beam with variances v_j.
A beam w then brings it the power |ĥ_j w|² + Σ_n v_jn |w_n|² on average.
"""

from typing import NamedTuple

import tensorflow as tf

from tf_edn.ops.algebra import split, squared_norm


class Belief(NamedTuple):
    mean: tf.Tensor  # [batch, S, 2N]: Ĥ in beamspace, and zero for silent streams
    embedded: tf.Tensor  # [batch, 2S, 2N]: the same, as a real matrix
    variance: tf.Tensor  # [batch, S, 2N]: v, twice over
    active: tf.Tensor  # [batch, S, 1]
    identity: tf.Tensor  # [S, S]
    leaks: tf.Tensor | None  # [S, S]: 0 between two layers of a user, which its receiver separates
    metric: tf.Tensor | None  # [batch, 2N, 2N]: AᴴA, embedded
    to_ports: tf.Tensor | None  # [2N, 2N], where the ports are not the beams
    rows: tf.Tensor  # [batch, K, L, 2N]: Ĥ at the ports
    features: tf.Tensor  # [batch, S, hidden]


class Reception(NamedTuple):
    """What each beam brings each stream."""

    gains: tf.Tensor  # [batch, beam, S]: the expected power
    amplitude: tf.Tensor  # [batch, beam, 2S]: through Ĥ alone


def receive(belief: Belief, beams: tf.Tensor) -> Reception:
    """For `beams` [batch, S, 2N]."""
    amplitude = tf.matmul(beams, belief.embedded, transpose_b=True)
    real, imaginary = split(amplitude * amplitude)
    leaked = tf.matmul(beams * beams, belief.variance, transpose_b=True)
    return Reception(real + imaginary + (leaked if belief.leaks is None else leaked * belief.leaks), amplitude)


def unit_power(belief: Belief, beams: tf.Tensor, axes: int) -> tf.Tensor:
    """`beams` [batch, S, 2N] scaled to a power of 1: each beam if `axes` is 1, all together if it is 2."""
    if belief.metric is None:
        power = squared_norm(beams, axes, keepdims=True)
    else:
        power = tf.abs(tf.reduce_sum(beams * tf.matmul(beams, belief.metric), list(range(-axes, 0)), keepdims=True))
    return beams * tf.math.rsqrt(power + 1e-20)
