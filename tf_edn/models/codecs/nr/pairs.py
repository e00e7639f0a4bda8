"""Closed forms for layers in pairs, which stand in for the SVD that ONNX and TFLite lack.

A subband's gain, and a unitary mix of the two layers of a pair, do not change the best precoder, so no bit is spent on
them. For decoded layers Y and a target T of unit norm, the least ‖U T - g Y‖² over those is 1 - (Σ ‖M‖*)² / ‖Y‖², where
M = Y Tᴴ for each pair and ‖M‖* is the sum of its singular values. With the cofactors C of M,
‖M‖*² = ‖M‖² + 2 |det M|, and ‖M‖* U = M + C̄ det M / |det M|.
"""

import functools
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from tf_edn.ops.algebra import embed, inner, matmul, squared_norm

# Large enough to outlive a conversion to float16.
TINY = 1e-6
# Far above what TINY adds to a match, or training could earn a perfect fit by decoding nothing.
_LEAST_ENERGY = 1e-3
# These take a 2 x 2 matrix, packed as its real and then its imaginary parts, to C̄ and to j C̄.
_COFACTORS = np.fliplr(np.diag([1, -1, -1, 1]))
_CONJUGATE, _TURNED = (np.kron(parts, _COFACTORS).astype(np.float32) for parts in ([[1, 0], [0, -1]], [[0, 1], [1, 0]]))


class Aligned(NamedTuple):
    """To second order, adding d to the grid changes the error by `weight` (‖d‖² - 2 ⟨residual, d⟩)."""

    error: tf.Tensor  # [reports, 1]: the mean over the band
    weight: tf.Tensor  # [reports, 1]
    residual: tf.Tensor  # [reports, S, 2N, L]: before it is taken to the delays


def align(columns: tf.Tensor, target: tf.Tensor, share: tf.Tensor) -> Aligned:
    """`columns` [reports, S, 2N, L] against a `target` from `Frame.enter`, in subbands of this `share` [S, 1]."""
    _, subbands, length, layers = columns.shape
    match, factor = polar(tf.matmul(columns, target, transpose_a=True))
    energy = squared_norm(tf.reshape(columns, [-1, subbands, length * layers]), keepdims=True) + _LEAST_ENERGY
    gain = match / energy
    pull = share * gain
    weight = tf.reduce_sum(pull * gain, axis=1, keepdims=True) + TINY
    pull /= weight
    turned = tf.matmul(target, factor * pull[..., None], transpose_b=True)
    error = 1 - tf.reduce_sum(share * gain * match, axis=1)
    return Aligned(error, weight[:, 0], turned - (pull * gain)[..., None] * columns)


def polar(products: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """Σ ‖M‖* [reports, S, 1] and U [reports, S, L, 2L], from the packed `products` Y Tᴴ [reports, S, L, 2L]."""
    _, subbands, layers, _ = products.shape
    matrix = tf.reshape(tf.matmul(tf.reshape(products, [-1, 2 * layers**2]), _blocks(layers)), [-1, 8])
    conjugate, turned = tf.matmul(matrix, _CONJUGATE), tf.matmul(matrix, _TURNED)
    # Twice the determinant.
    real, imaginary = (tf.reduce_sum(matrix * part, axis=1, keepdims=True) for part in (conjugate, turned))
    modulus = tf.sqrt(real * real + imaginary * imaginary + TINY**2) + TINY
    norm = tf.sqrt(squared_norm(matrix, keepdims=True) + modulus)
    factor = (matrix + (real * conjugate + imaginary * turned) / modulus) / norm
    factor = tf.matmul(tf.reshape(factor, [-1, 4 * layers]), _blocks(layers).T)
    match = tf.reduce_sum(tf.reshape(norm, [-1, subbands, layers // 2]), axis=2, keepdims=True)
    return match, tf.reshape(factor, [-1, subbands, layers, 2 * layers])


def principal(rows: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """Orthonormal rows that span `rows` [batch, L, 2N], and the energy [batch, L, 1] that each held.

    Each pair gives its two right singular vectors, strongest first, after the earlier pairs are projected out.
    """
    units: list[tf.Tensor] = []
    energies = []
    for pair in tf.split(rows, rows.shape[1] // 2, axis=1):
        for earlier in units:
            pair -= matmul(inner(pair, earlier), earlier)
        both = embed(pair)
        gram = tf.reshape(tf.matmul(pair, both, transpose_b=True), [-1, 8])
        parts = tf.matmul(gram, _HALF_GAP_AND_CROSS)
        # For a Gram matrix [[a, c], [c̄, d]] and p = λ₁ - d, the vector (p, c̄) is the first eigenvector.
        parts += tf.sqrt(squared_norm(parts, keepdims=True) + TINY**2) * np.array([1, 0, 0], np.float32)
        parts *= tf.math.rsqrt(squared_norm(parts, keepdims=True) + TINY**3)
        pair = tf.matmul(tf.reshape(tf.matmul(parts, _ROTATION), [-1, 2, 4]), both)
        energies.append(squared_norm(pair, keepdims=True) + TINY**2)
        units.append(pair * tf.math.rsqrt(energies[-1]))
    return tf.concat(units, axis=1), tf.concat(energies, axis=1)


# From the packed rows of that Gram matrix to (a - d) / 2, Re c and Im c.
_HALF_GAP_AND_CROSS = np.zeros((8, 3), np.float32)
_HALF_GAP_AND_CROSS[[0, 5, 1, 3], [0, 0, 1, 2]] = 0.5, -0.5, 1, 1
# From p, Re c and Im c to the packed rows of [[p, c], [-c̄, p]].
_ROTATION = np.array([[1, 0, 0, 0, 0, 1, 0, 0], [0, 1, 0, 0, -1, 0, 0, 0], [0, 0, 0, 1, 0, 0, 1, 0]], np.float32)


@functools.cache
def _blocks(layers: int) -> np.ndarray:
    """[2L², 4L]: picks each pair's 2 x 2 block from a packed L x L matrix."""
    index = np.arange(2 * layers**2).reshape(layers // 2, 2, 2, layers // 2, 2)
    return np.eye(2 * layers**2, dtype=np.float32)[:, np.einsum("aipaj->apij", index).ravel()]
