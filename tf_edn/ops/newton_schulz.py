"""The inverse of a matrix of any size from products alone, since ONNX has no operation for it."""

import tensorflow as tf

# Rounding must push no eigenvalue below zero or above its bound, or the iteration diverges.
_RIDGE = 1e-5
_HEADROOM = 1.01
_RESIDUAL = 0.004


def correlation_inverse(matrix: tf.Tensor, identity: tf.Tensor, steps: int) -> tf.Tensor:
    """The inverse of `matrix` [..., R, R] with its diagonal set to 1, which must leave it positive semidefinite.

    `identity` is [R, R]. Each step of X <- X (a I - b A X) quarters the condition number that is left.
    Eigenvalues too small for the steps to reach come out under-inverted, as if the matrix were loaded.
    """
    matrix = matrix * (1 - identity) + (1 + _RIDGE) * identity
    # By Gershgorin's theorem this diagonal first guess puts every eigenvalue of A X in (0, 1].
    guess = 1 / tf.reduce_sum(tf.abs(matrix), axis=-2, keepdims=True)
    (a, b), *rest = _coefficients(steps)
    inverse = tf.linalg.matrix_transpose(guess) * (a * identity - matrix * (b * guess))
    for a, b in rest:
        inverse = tf.matmul(inverse, a * identity - b * tf.matmul(matrix, inverse))
    return inverse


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
