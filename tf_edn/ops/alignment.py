"""Distances that ignore each user's phase, or its unitary matrix for M > 1, as the rate does."""

import tensorflow as tf

from tf_edn.ops.algebra import inner, matmul, squared_norm

# Enough to lift a singular value of a thousandth of the norm to about 0.6. Smaller ones hardly count.
_POLAR_STEPS = 16


def aligned_squared_error(rows: tf.Tensor, reference: tf.Tensor) -> tf.Tensor:
    """The least ‖U X - Y‖² over unitary U, [...], for `rows` X [..., L, 2N] and `reference` Y [..., M, 2N].

    It is ‖X‖² + ‖Y‖² - 2 Re tr(Uᴴ Y Xᴴ) at the polar factor U of Y Xᴴ. This form needs U only where
    Y Xᴴ has rank, so zero rows do no harm. U is optimal, so no gradient has to pass through it.
    """
    overlap = inner(reference, rows)
    matched = tf.reduce_sum(_polar_factor(tf.stop_gradient(overlap)) * overlap, axis=[-2, -1])
    return squared_norm(rows, axes=2) + squared_norm(reference, axes=2) - 2 * matched


def _polar_factor(matrix: tf.Tensor) -> tf.Tensor:
    """`matrix` [..., M, 2L] with its non-zero singular values set to 1, by Newton-Schulz iteration."""
    factor = matrix * tf.math.rsqrt(squared_norm(matrix, axes=2, keepdims=True) + 1e-30)
    if matrix.shape[-2] == 1 or matrix.shape[-1] == 2:
        return factor
    for _ in range(_POLAR_STEPS):
        factor = 1.5 * factor - 0.5 * matmul(inner(factor, factor), factor)
    return factor
