"""The inverse of a matrix of any size from products alone, since ONNX has no operation for it."""

import math
from itertools import pairwise

import numpy as np
import tensorflow as tf

from tf_edn.ops.algebra import size

# Rounding must push no eigenvalue below zero or above its bound, or the iteration diverges.
_RIDGE = 1e-5
_HEADROOM = 1.01
_RESIDUAL = 0.004
# These reach eigenvalues as small as the ridge.
_STEPS_TO_RIDGE = 10


def loaded_inverse(matrix: tf.Tensor, loading: tf.Tensor, steps: int) -> tf.Tensor:
    """The inverse of A = `matrix` + diag `loading`, for a positive semidefinite [batch, R, R] and [batch, R, 1] > 0.

    Each step of X <- a X - b X A X quarters the condition number that is left, however uneven the diagonal is.
    Eigenvalues too small for the steps to reach come out under-inverted, as if the loading were larger. Up to ten
    steps leave an error of 0.4%, which shows in nulls below -45 dB, and each further one squares it.
    """
    identity = tf.eye(size(matrix, 1))
    diagonal = tf.reduce_sum(matrix * identity, axis=2, keepdims=True) + loading
    matrix += identity * (loading + _RIDGE * diagonal)
    # By Gershgorin's theorem this diagonal first guess puts every eigenvalue of A X in (0, 1].
    root = tf.math.rsqrt(diagonal)
    guess = root / tf.matmul(tf.abs(matrix), root)

    # The first guess takes every step's factor a at once, which leaves each step three operators.
    coefficients = _coefficients(min(steps, _STEPS_TO_RIDGE)) + [(2.0, 1.0)] * (steps - _STEPS_TO_RIDGE)
    ahead = math.prod(a for a, _ in coefficients)
    (a, b), *rest = coefficients
    inverse = (ahead * guess) * (identity - matrix * tf.linalg.matrix_transpose(b / a * guess))
    ahead /= a
    for a, b in rest:
        inverse -= b / (a * ahead) * tf.matmul(inverse, tf.matmul(matrix, inverse))
        ahead /= a
    return inverse


def inverse_factors(matrix: tf.Tensor, steps: int) -> list[tf.Tensor]:
    """Factors whose product is about a multiple of the inverse of a positive semidefinite [R, R] with a small ridge.

    To apply them to a few rows costs half of what the inverse does. Each eigenvalue is inverted to within a factor of
    about two, since the last two of the iteration's steps are left out.
    """
    identity = np.eye(matrix.shape[0], dtype=np.float32)
    coefficients = _coefficients(steps + 2)[: steps + 1]
    # The matrix is kept times b / a, which makes every factor the identity less it.
    a, b = coefficients[0]
    flat = tf.reshape(matrix, [1, -1])
    matrix = matrix * (b / a * tf.math.rsqrt(tf.matmul(flat, flat, transpose_b=True) + 1e-30)) + _RIDGE * identity
    factors: list[tf.Tensor] = []
    for (a, b), (next_a, next_b) in pairwise(coefficients):
        factors.append(identity - matrix)
        matrix = a * a * next_b / (b * next_a) * tf.matmul(matrix, factors[-1])
    return factors


def _coefficients(steps: int) -> list[tuple[float, float]]:
    """Chebyshev steps, found backwards from the last, for the widest range of eigenvalues that they can cover."""
    coefficients = []
    ratio = 1 - 2 * _RESIDUAL
    for remaining in range(steps):
        # A step takes eigenvalues in [r, 1] to [4r / (1 + r)², 1].
        ratio = (2 - ratio - 2 * (1 - ratio) ** 0.5) / ratio
        span = (1 + max(ratio, _RIDGE)) * (_HEADROOM if remaining > 1 else 1)
        coefficients.append((4 / span, 4 / span**2))
    return coefficients[::-1]
