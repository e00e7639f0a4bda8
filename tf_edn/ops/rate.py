"""The rate of y = Hx + n with unit noise, and its gradient.

User k has R_k = log2 det T_k - log2 det S_k, where T_k = I + Σ_i H_k W_i W_iᴴ H_kᴴ is all that it
receives, and S_k leaves out i = k. `channel` is [batch, K, M, 2N], and `beams`, the rows of each
W_kᴴ, is [batch, K, L, 2N]. K may be unknown when the graph is traced.
"""

import math

import numpy as np
import tensorflow as tf

from tf_edn.ops.algebra import adjoint, inner, join, matmul, size, split, squared_norm, stack_users, unstack_users
from tf_edn.ops.hermitian import inverse_and_log_det


def user_rates(channel: tf.Tensor, beams: tf.Tensor) -> tf.Tensor:
    """Each user's rate in bit/s/Hz, [batch, K]."""
    received, interference = _gains(channel, beams)
    return (_whiten(received)[1] - _whiten(interference)[1]) / math.log(2)


def layer_rates(channel: tf.Tensor, beams: tf.Tensor) -> tf.Tensor:
    """log2(1 + SINR) of each layer after a linear MMSE receiver, [batch, K, L]: its MSE is 1 - gᴴ T⁻¹ g for g = H w."""
    received, interference = _gains(channel, beams)
    explained = tf.add(*split(tf.reduce_sum(_whiten(received)[0] * (received - interference), axis=2)))
    explained = tf.reduce_sum(tf.reshape(explained, [-1, size(beams, 1), size(beams, 1), beams.shape[2]]), axis=2)
    return -tf.math.log(tf.maximum(1 - explained, 1e-6)) / math.log(2)


def sum_rate(channel: tf.Tensor, beams: tf.Tensor) -> tf.Tensor:
    """The sum over users in bit/s/Hz, [batch]."""
    return tf.reduce_sum(user_rates(channel, beams), axis=-1)


def sum_rate_gradient(channel: tf.Tensor, beams: tf.Tensor) -> tf.Tensor:
    """The gradient in the real and imaginary parts of `beams`, in their shape.

    For W_i it is 2 ∂R/∂W̄_i = (2 / ln 2) Σ_k H_kᴴ (T_k⁻¹ - [k ≠ i] S_k⁻¹) H_k W_i.
    """
    received, interference = _gains(channel, beams)
    weights = (_whiten(received)[0] - _whiten(interference)[0]) * (2 / math.log(2))
    return unstack_users(matmul(adjoint(stack_users(weights)), stack_users(channel)), beams)


def _gains(channel: tf.Tensor, beams: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """Every H_k W_i as [batch, K, M, 2KL], and the same with each user's own block zeroed."""
    # Taken as (Wᴴ Hᴴ)ᴴ, so that all the steps of an ascent share one real embedding of the channel.
    gains = unstack_users(adjoint(inner(stack_users(beams), stack_users(channel))), channel)
    users, layers = size(beams, 1), beams.shape[2]
    owner = tf.range(users * layers) // layers
    others = tf.cast(tf.not_equal(tf.range(users)[:, None, None], owner), gains.dtype)
    return gains, gains * join(others, others)


def _whiten(gains: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """C⁻¹G and ln det C [batch, K], for C = I + G Gᴴ and `gains` G [batch, K, M, 2KL]."""
    antennas = gains.shape[2]
    if antennas == 1:  # a scalar C needs far fewer operations
        variance = 1 + squared_norm(gains, keepdims=True)
        return gains / variance, tf.math.log(tf.squeeze(variance, [2, 3]))
    identity = np.eye(antennas, 2 * antennas, dtype=gains.dtype.as_numpy_dtype)
    inverse, log_det = inverse_and_log_det(inner(gains, gains) + identity, floor=1.0)
    return matmul(inverse, gains), log_det
