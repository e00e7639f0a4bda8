"""From the layers that a report names to orthogonal directions at the ports, strongest first."""

from typing import NamedTuple

import numpy as np
import tensorflow as tf

from tf_edn.models.wideband.alignment import TINY, complex_products
from tf_edn.models.wideband.frame import Frame
from tf_edn.models.wideband.products import times
from tf_edn.ops.algebra import multiply, pack, squared_norm

# From the packed entries of a Gram matrix [[a, c], [c̄, d]] to (a - d) / 2, Re c and Im c.
_HALF_GAP_AND_CROSS = np.zeros((8, 3), np.float32)
_HALF_GAP_AND_CROSS[[0, 3, 1, 5], [0, 0, 1, 2]] = 0.5, -0.5, 1, 1


def _turn_parts() -> np.ndarray:
    """[3, 16]: from p, Re c and Im c to the matrix [[p, c], [-c̄, p]], as it acts on real and imaginary rows."""
    matrices = np.array([[[1, 0], [0, 1]], [[0, 1], [-1, 0]], [[0, 1j], [1j, 0]]])
    return np.concatenate([pack(matrices.conj()), pack(1j * matrices.conj())], axis=1).reshape(3, 16)


class Directions(NamedTuple):
    rows: tf.Tensor  # [reports, S, L, 2N], each of unit norm
    energy: tf.Tensor  # [reports, S, L, 1]: what each held in the report, above zero


def directions(layers: tf.Tensor, ramp: tf.Tensor, frame: Frame) -> Directions:
    """The right singular vectors of `layers` [reports, S, 2L, N], out of the frame of `ramp` [reports, 2N]."""
    if frame.layers == 2:
        products = tf.reshape(tf.matmul(layers, layers, transpose_b=True), [-1, frame.subbands, 16])
        parts = times(products, complex_products(2) @ _HALF_GAP_AND_CROSS)
        # With p = λ₁ - d, the vector (p, c̄) is the Gram matrix's first eigenvector.
        parts += tf.sqrt(squared_norm(parts, keepdims=True) + TINY**2) * np.array([1, 0, 0], np.float32)
        parts *= tf.math.rsqrt(squared_norm(parts, keepdims=True) + TINY**3)
        layers = tf.matmul(tf.reshape(times(parts, _turn_parts()), [-1, frame.subbands, 4, 4]), layers)
    rows = frame.as_rows(layers)
    energy = squared_norm(rows, keepdims=True) + TINY
    return Directions(multiply(times(rows * tf.math.rsqrt(energy), frame.to_ports), ramp[:, None, None]), energy)


def second_gain(energy: tf.Tensor, emphasis: tf.Tensor) -> tf.Tensor:
    """About σ₂/σ₁ [reports, S, 1, 1]: the target's scaling undone, and shrunk where the `emphasis` is slight."""
    first, second = tf.split(energy, 2, axis=2)
    return second / (first * (emphasis * emphasis + 0.05)[..., None])
