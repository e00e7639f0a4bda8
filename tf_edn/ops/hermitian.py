"""The inverse and determinant of small Hermitian matrices, which ONNX has no operation for."""

import numpy as np
import tensorflow as tf

from tf_edn.ops.algebra import join, split


def inverse_and_log_det(matrix: tf.Tensor, floor: float = 1e-12) -> tuple[tf.Tensor, tf.Tensor]:
    """The inverse [..., M, 2M] and ln det [...] of a positive definite `matrix` [..., M, 2M], for a static M.

    Gauss-Jordan elimination, unrolled. `floor` is a lower bound on the eigenvalues, and so on
    every pivot: it keeps rounding from turning one negative.
    """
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
