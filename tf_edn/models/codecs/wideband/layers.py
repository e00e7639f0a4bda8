"""From an estimate to the layers that a user sets out to report, and from a report's layers to unit directions."""

from typing import NamedTuple

import numpy as np
import tensorflow as tf

from tf_edn.band import Band
from tf_edn.models.codecs.singular import strongest_layers
from tf_edn.models.codecs.wideband.alignment import complex_products
from tf_edn.models.codecs.wideband.frame import Frame
from tf_edn.ops.algebra import TINY, adjoint, matmul, multiply, pack, squared_norm
from tf_edn.ops.products import times

# From the packed entries of a Gram matrix [[a, c], [c̄, d]] to (a - d) / 2, Re c and Im c.
_HALF_GAP_AND_CROSS = np.zeros((8, 3), np.float32)
_HALF_GAP_AND_CROSS[[0, 3, 1, 5], [0, 0, 1, 2]] = 0.5, -0.5, 1, 1


class Target(NamedTuple):
    rows: tf.Tensor  # [users, S, L, 2N] at the ports, with a norm of 1 in each subband
    power: tf.Tensor  # [users, 1]: the first layer's σ₁², as a mean over the samples


def target_of(estimate: tf.Tensor, frame: Frame, second_weight: tf.Tensor) -> Target:
    """The rows v₁ and w √(σ₂/σ₁) v₂ of `estimate` [users, F, M, 2N], where w is `second_weight` [users or 1, 1, 1].

    The root gives a weak second layer more bits than its power would: it earns rate by its logarithm.
    """
    _, samples, _, length = estimate.shape
    layers = _subband_layers(_subband_rows(estimate, frame.band), frame.layers)
    layers = tf.reshape(layers, [-1, frame.subbands, frame.layers, length])
    powers = squared_norm(layers, keepdims=True) + TINY
    second = np.arange(frame.layers, dtype=np.float32)[:, None]
    rows = layers * tf.math.rsqrt(tf.sqrt(powers)) * (1 - second + second * second_weight[..., None])
    rows *= tf.math.rsqrt(squared_norm(rows, axes=2, keepdims=True) + TINY)
    return Target(rows, tf.reduce_sum(powers[:, :, 0], axis=1) / samples)


def _subband_rows(estimate: tf.Tensor, band: Band) -> tf.Tensor:
    """[users, F, M, 2N] to [users * S, rows, 2N]: every sample's rows in each subband, and zeros in a short one."""
    places = np.arange(max(band.widths))
    if not band.even:
        samples = np.minimum(np.add.outer(band.edges[:-1], places), band.samples - 1).ravel().astype(np.int32)
        estimate = tf.gather(estimate, samples, axis=1) * np.float32(places < band.widths[:, None]).reshape(-1, 1, 1)
    return tf.reshape(estimate, [-1, len(places) * estimate.shape[2], estimate.shape[3]])


def _subband_layers(rows: tf.Tensor, count: int) -> tf.Tensor:
    """The first `count` rows of ΣVᴴ. Past N `rows` they come from the covariance, at a cost linear in the rows."""
    if rows.shape[1] <= rows.shape[2] // 2:
        return strongest_layers(rows, count)
    energy = squared_norm(rows, axes=2, keepdims=True) + TINY
    squared = strongest_layers(matmul(adjoint(rows), rows) / energy, count)
    return squared * tf.sqrt(energy * tf.math.rsqrt(squared_norm(squared, keepdims=True) + TINY))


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


def second_gain(energy: tf.Tensor, second_weight: tf.Tensor) -> tf.Tensor:
    """About σ₂/σ₁ [reports, S, 1, 1]: the target's scaling undone, and shrunk where the `second_weight` is slight."""
    first, second = tf.split(energy, 2, axis=2)
    return second / (first * (second_weight * second_weight + 0.05)[..., None])
