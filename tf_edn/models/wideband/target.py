"""What a user sets out to report: each subband's strongest directions, without their gains."""

from typing import NamedTuple

import numpy as np
import tensorflow as tf

from tf_edn.models.structured.singular import strongest_layers
from tf_edn.models.wideband.alignment import TINY
from tf_edn.models.wideband.frame import Frame
from tf_edn.ops.algebra import adjoint, matmul, squared_norm


class Target(NamedTuple):
    rows: tf.Tensor  # [users, S, L, 2N] at the ports, with a norm of 1 in each subband
    power: tf.Tensor  # [users, 1]: the first layer's σ₁², as a mean over the samples


def target_of(estimate: tf.Tensor, frame: Frame, emphasis: tf.Tensor) -> Target:
    """The rows v₁ and w √(σ₂/σ₁) v₂ of `estimate` [users, F, M, 2N], where w is `emphasis` [users or 1, 1, 1].

    The root gives a weak second layer more bits than its power would: it earns rate by its logarithm.
    """
    _, samples, antennas, length = estimate.shape
    layers = _subband_layers(tf.reshape(estimate, [-1, samples // frame.subbands * antennas, length]), frame.layers)
    layers = tf.reshape(layers, [-1, frame.subbands, frame.layers, length])
    powers = squared_norm(layers, keepdims=True) + TINY
    second = np.arange(frame.layers, dtype=np.float32)[:, None]
    rows = layers * tf.math.rsqrt(tf.sqrt(powers)) * (1 - second + second * emphasis[..., None])
    rows *= tf.math.rsqrt(squared_norm(rows, axes=2, keepdims=True) + TINY)
    return Target(rows, tf.reduce_sum(powers[:, :, 0], axis=1) / samples)


def _subband_layers(rows: tf.Tensor, count: int) -> tf.Tensor:
    """The first `count` rows of ΣVᴴ. Past N `rows` they come from the covariance, at a cost linear in the rows."""
    if rows.shape[1] <= rows.shape[2] // 2:
        return strongest_layers(rows, count)
    energy = squared_norm(rows, axes=2, keepdims=True) + TINY
    squared = strongest_layers(matmul(adjoint(rows), rows) / energy, count)
    return squared * tf.sqrt(energy * tf.math.rsqrt(squared_norm(squared, keepdims=True) + TINY))
