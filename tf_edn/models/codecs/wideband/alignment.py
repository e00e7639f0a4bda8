"""How well decoded layers Y match their target T, when each subband's gain and unitary matrix cost nothing.

With ‖T‖ = 1, the least ‖U T - g Y‖² over unitary U and real g is 1 - ‖M‖*² / ‖Y‖², where M = Y Tᴴ and ‖M‖* is the
sum of its singular values. U is M's polar factor. For two layers both have a closed form in the cofactors C of M:
‖M‖*² = ‖M‖² + 2 |det M|, and ‖M‖* U = M + C̄ det M / |det M|.
"""

import functools
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from tf_edn.ops.algebra import TINY, squared_norm
from tf_edn.ops.products import times

# These take a packed 2 x 2 matrix to C̄, and to j C̄.
_COFACTORS = np.fliplr(np.diag([1, -1, -1, 1]))
_CONJUGATE_COFACTORS = np.kron([[1, 0], [0, -1]], _COFACTORS).astype(np.float32)
_TURNED_COFACTORS = np.kron([[0, 1], [1, 0]], _COFACTORS).astype(np.float32)


class Aligned(NamedTuple):
    """To second order, adding d to Y changes the error by `weight` * (‖d‖² - 2 ⟨`residual`, d⟩)."""

    error: tf.Tensor  # [users, 1]: the mean over the subbands
    weight: tf.Tensor  # [users, 1]
    residual: tf.Tensor  # [users, S, 2L, N]


def error(layers: tf.Tensor, target: tf.Tensor) -> tf.Tensor:
    """The mean over the subbands, [users, 1], for `layers` and a `target` that are both [users, S, 2L, N]."""
    return 1 - tf.reduce_mean(polar(tf.matmul(layers, target, transpose_b=True))[0] / _energy(layers), axis=1)


def align(layers: tf.Tensor, target: tf.Tensor) -> Aligned:
    subbands, rows = layers.shape[1:3]
    match, factor = polar(tf.matmul(layers, target, transpose_b=True))
    energy = _energy(layers)
    fit = match / energy
    squared_gain = fit / energy
    mean = tf.reduce_mean(squared_gain, axis=1, keepdims=True) + TINY
    turn = tf.reshape(times(factor / (energy * mean), complex_products(rows // 2).T), [-1, subbands, rows, rows])
    residual = tf.matmul(turn, target) - (squared_gain / mean)[..., None] * layers
    return Aligned(1 - tf.reduce_mean(fit, axis=1), tf.squeeze(mean, 1) / subbands, residual)


def polar(products: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """‖M‖*² [users, S, 1] and ‖M‖* U [users, S, 2L²], from the `products` [users, S, 2L, 2L] of Y's and T's rows."""
    subbands, rows = products.shape[1:3]
    matrix = times(tf.reshape(products, [-1, subbands, rows * rows]), complex_products(rows // 2))
    energy = squared_norm(matrix, keepdims=True)
    if rows == 2:
        return energy, matrix
    cofactors, turned = times(matrix, _CONJUGATE_COFACTORS), times(matrix, _TURNED_COFACTORS)
    # Twice the determinant.
    real, imaginary = (tf.reduce_sum(matrix * part, axis=2, keepdims=True) for part in (cofactors, turned))
    modulus = tf.sqrt(real * real + imaginary * imaginary + TINY**2) + TINY
    return energy + modulus, matrix + (real * cofactors + imaginary * turned) / modulus


def _energy(layers: tf.Tensor) -> tf.Tensor:
    _, subbands, rows, ports = layers.shape
    return squared_norm(tf.reshape(layers, [-1, subbands, rows * ports]), keepdims=True) + TINY


@functools.cache
def complex_products(layers: int) -> np.ndarray:
    """[4L², 2L²]: takes the products of real and imaginary rows to the packed entries of Y Tᴴ."""
    parts = np.array([[[1, 0], [0, -1]], [[0, 1], [1, 0]]])
    same = np.eye(layers)
    return np.einsum("pqr,ik,jl->piqjrkl", parts, same, same).reshape(4 * layers**2, -1).astype(np.float32)
