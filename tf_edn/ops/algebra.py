"""Complex matrices as real tensors: [..., rows, 2 * columns], the real parts and then the imaginary ones."""

import numpy as np
import tensorflow as tf

# Keeps a divisor above zero, and is large enough to outlive a conversion to float16.
TINY = 1e-6


def pack(values: np.ndarray) -> np.ndarray:
    """Complex [..., N] to float32 [..., 2N]."""
    return np.concatenate([values.real, values.imag], axis=-1, dtype=np.float32)


def unpack(values: np.ndarray | tf.Tensor) -> np.ndarray:
    """Real [..., 2N] to complex [..., N]."""
    real, imaginary = np.split(np.asarray(values), 2, axis=-1)
    return real + 1j * imaginary


def real_matrix(matrix: np.ndarray) -> np.ndarray:
    """The constant [2R, 2C] that acts from the right on packed rows as the complex `matrix` [R, C] does."""
    return pack(np.concatenate([matrix, 1j * matrix]))


def size(x: tf.Tensor, axis: int) -> int | tf.Tensor:
    """The length of an axis, as a plain number where it is known, which keeps graphs small."""
    return tf.shape(x)[axis] if x.shape[axis] is None else x.shape[axis]


def split(x: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """[..., 2N] to the real and imaginary parts, each [..., N]."""
    real, imaginary = tf.split(x, 2, axis=len(x.shape) - 1)
    return real, imaginary


def join(real: tf.Tensor, imaginary: tf.Tensor) -> tf.Tensor:
    """Two parts [..., N] to [..., 2N]."""
    return tf.concat([real, imaginary], axis=-1)


def times_j(x: tf.Tensor) -> tf.Tensor:
    real, imaginary = split(x)
    return join(-imaginary, real)


def conjugate(x: tf.Tensor) -> tf.Tensor:
    real, imaginary = split(x)
    return join(real, -imaginary)


def multiply(a: tf.Tensor, b: tf.Tensor) -> tf.Tensor:
    """The elementwise product. A scalar for each row, [..., 2], broadcasts over [..., 2N]."""
    return multiply_parts(*split(a), *split(b))


def multiply_parts(a_real: tf.Tensor, a_imaginary: tf.Tensor, b_real: tf.Tensor, b_imaginary: tf.Tensor) -> tf.Tensor:
    """`multiply` for factors that are still in two parts [..., N]."""
    return join(a_real * b_real - a_imaginary * b_imaginary, a_real * b_imaginary + a_imaginary * b_real)


def adjoint(x: tf.Tensor) -> tf.Tensor:
    """Xᴴ: [..., R, 2C] to [..., C, 2R]."""
    real, imaginary = split(x)
    return join(tf.linalg.matrix_transpose(real), -tf.linalg.matrix_transpose(imaginary))


def embed(x: tf.Tensor) -> tf.Tensor:
    """The real matrix [..., 2R, 2C] that acts from the right as X [..., R, 2C] does."""
    return tf.concat([x, times_j(x)], axis=-2)


def matmul(a: tf.Tensor, b: tf.Tensor) -> tf.Tensor:
    """A B: [..., R, 2L] and [..., L, 2C] to [..., R, 2C]."""
    return tf.matmul(a, embed(b))


def inner(a: tf.Tensor, b: tf.Tensor) -> tf.Tensor:
    """A Bᴴ: [..., R, 2N] and [..., C, 2N] to [..., R, 2C]."""
    return tf.matmul(a, embed(b), transpose_b=True)


def squared_norm(x: tf.Tensor, axes: int = 1, keepdims: bool = False) -> tf.Tensor:
    """The sum of |x|² over the last `axes` axes."""
    return tf.reduce_sum(x * x, axis=list(range(-axes, 0)), keepdims=keepdims)


def stack_users(x: tf.Tensor) -> tf.Tensor:
    """[batch, K, M, C] to [batch, K * M, C]."""
    return tf.reshape(x, [-1, size(x, 1) * size(x, 2), size(x, 3)])


def unstack_users(x: tf.Tensor, like: tf.Tensor) -> tf.Tensor:
    """[batch, K * M, C] to [batch, K, M, C], with the K and M of `like` [batch, K, M, any]."""
    return tf.reshape(x, [-1, size(like, 1), size(like, 2), size(x, 2)])
