"""The beams Ĥ M⁻¹, where M = AᴴA + Σ_j λ_j (ĥ_jᴴ ĥ_j + diag v_j).

Every stationary point of the sum rate has beams of this form, if a stream's own error is counted as
interference. λ_j is the price that stream j puts on interference. M⁻¹ also preconditions the ascent.
"""

from typing import NamedTuple

import tensorflow as tf

from tf_edn.models.structured.belief import Belief
from tf_edn.ops.algebra import embed, size
from tf_edn.ops.newton_schulz import correlation_inverse


class Inverse(NamedTuple):
    """M⁻¹ = diag(scale) - spreadᵀ core spread in a digital array, and `core` alone in a hybrid one."""

    core: tf.Tensor  # [batch, 2S, 2S] or [batch, 2N, 2N]
    scale: tf.Tensor | None = None  # [batch, 1, 2N]
    spread: tf.Tensor | None = None  # [batch, 2S, 2N]


def solve(belief: Belief, price: tf.Tensor, steps: int) -> tuple[tf.Tensor, Inverse]:
    """Beams [batch, S, 2N] of any length for a `price` [batch, S, 1] that sums to 1, and M⁻¹."""
    loading = tf.matmul(price, belief.variance, transpose_a=True)
    price = tf.concat([price, price], axis=1)
    if belief.metric is None:
        return _solve_by_streams(belief, price, loading, steps)
    return _solve_by_ports(belief, price, loading, steps)


def precondition(rows: tf.Tensor, inverse: Inverse) -> tf.Tensor:
    """`rows` [batch, S, 2N] times M⁻¹."""
    if inverse.spread is None:
        return tf.matmul(rows, inverse.core)
    along = tf.matmul(tf.matmul(rows, inverse.spread, transpose_b=True), inverse.core)
    return rows * inverse.scale - tf.matmul(along, inverse.spread)


def _solve_by_streams(belief: Belief, price: tf.Tensor, loading: tf.Tensor, steps: int) -> tuple[tf.Tensor, Inverse]:
    """Woodbury's identity leaves only Λ⁻¹ + Ĥ D⁻¹ Ĥᴴ to invert, where D is the diagonal part of M."""
    scale = 1 / (1 + loading)
    spread = belief.embedded * scale
    gram = embed(tf.matmul(belief.mean * scale, belief.embedded, transpose_b=True))
    identity = tf.eye(size(gram, 1))
    diagonal = tf.reduce_sum(gram * identity, axis=2, keepdims=True) + 1 / (price + 1e-9)
    core = _scaled_inverse(gram, diagonal, identity, steps)
    return tf.matmul(tf.split(core, 2, axis=1)[0], spread), Inverse(core, scale, spread)


def _solve_by_ports(belief: Belief, price: tf.Tensor, loading: tf.Tensor, steps: int) -> tuple[tf.Tensor, Inverse]:
    identity = tf.eye(belief.mean.shape[2])
    matrix = belief.metric + tf.matmul(belief.embedded * price, belief.embedded, transpose_a=True) + identity * loading
    core = _scaled_inverse(matrix, tf.reduce_sum(matrix * identity, axis=2, keepdims=True) + 1e-9, identity, steps)
    return tf.matmul(belief.mean, core), Inverse(core)


def _scaled_inverse(matrix: tf.Tensor, diagonal: tf.Tensor, identity: tf.Tensor, steps: int) -> tf.Tensor:
    """The inverse of `matrix` [batch, R, R] with this `diagonal` [batch, R, 1], however uneven that is."""
    root = tf.math.rsqrt(diagonal)
    scales = root * tf.linalg.matrix_transpose(root)
    return correlation_inverse(matrix * scales, identity, steps) * scales
