"""The inverse and determinant of small Hermitian matrices, which ONNX has no operation for."""

from collections.abc import Callable

import numpy as np
import tensorflow as tf

from tf_edn.ops.algebra import join, matmul, split


def inverse_and_log_det(matrix: tf.Tensor, floor: float = 1e-12) -> tuple[tf.Tensor, tf.Tensor]:
    """The inverse [..., M, 2M] and ln det [...] of a positive definite `matrix` [..., M, 2M], for a static M.

    `floor` is a lower bound on the eigenvalues, and so on every pivot: it keeps rounding from turning one negative.
    """

    # The closed form of the gradient costs far less than going back through the elimination.
    @tf.custom_gradient
    def invert(matrix: tf.Tensor) -> tuple[tuple[tf.Tensor, tf.Tensor], Callable[..., tf.Tensor]]:
        inverse, log_det = _eliminate(matrix, floor)

        def gradient(of_inverse: tf.Tensor, of_log_det: tf.Tensor) -> tf.Tensor:
            return of_log_det[..., None, None] * inverse - matmul(matmul(inverse, of_inverse), inverse)

        return (inverse, log_det), gradient

    return invert(matrix)


def _eliminate(matrix: tf.Tensor, floor: float) -> tuple[tf.Tensor, tf.Tensor]:
    """Gauss-Jordan elimination in place, unrolled."""
    real, imaginary = split(matrix)
    order = matrix.shape[-2]
    log_det = 0.0
    for index, unit in enumerate(np.eye(order, dtype=matrix.dtype.as_numpy_dtype)):
        at, rest = slice(index, index + 1), 1 - unit
        pivot = tf.maximum(real[..., at, at], floor)
        row_real, row_imaginary = (real[..., at, :] * rest + unit) / pivot, imaginary[..., at, :] * rest / pivot
        column_real = real[..., at] * rest[:, None] - unit[:, None]
        column_imaginary = imaginary[..., at] * rest[:, None]
        kept = np.outer(rest, rest)
        real = real * kept - column_real * row_real + column_imaginary * row_imaginary
        imaginary = imaginary * kept - column_real * row_imaginary - column_imaginary * row_real
        log_det += tf.math.log(pivot)
    return join(real, imaginary), tf.squeeze(log_det, [-2, -1])
