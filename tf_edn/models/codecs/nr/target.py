"""What a user sets out to report, and how good the report turned out to be."""

from typing import NamedTuple

import numpy as np
import tensorflow as tf

from tf_edn.models.codecs.nr.frame import SUBBANDS
from tf_edn.models.codecs.nr.pairs import TINY, principal
from tf_edn.ops.algebra import embed, inner, matmul, size, split, squared_norm

_POWER_ITERATIONS = 3
# The weakest of many noisy beams lies about this far below the noise's mean.
_FLOOR_MARGIN = 1.4


class Measured(NamedTuple):
    """An estimate by subband, scaled to a mean power of 1 in each sample."""

    blocks: tf.Tensor  # [reports * S, samples of the widest subband * M, 2N], zero where a subband has fewer
    samples: tf.Tensor  # [S, 1, 1]: of each subband, and 1 for the padding
    power: tf.Tensor  # [reports, 1]: what it was divided by


def by_subband(estimate: tf.Tensor, edges: tf.Tensor) -> Measured:
    """`estimate` [reports, F, M, 2N] in the subbands of int32 `edges` [S + 1]."""
    reports, length = size(estimate, 0), estimate.shape[3]
    # Two steps, so that neither the weakest nor the strongest float32 channel leaves the range when it is squared.
    peak = tf.reduce_max(tf.abs(estimate), axis=[1, 2, 3], keepdims=True) + TINY
    estimate /= peak
    mean = tf.reduce_mean(squared_norm(estimate, axes=2, keepdims=True), axis=1, keepdims=True) + TINY
    widths = edges[1:] - edges[:-1]
    wanted = edges[:-1, None] + tf.range(tf.reduce_max(widths))
    inside = tf.cast(wanted < edges[1:, None], tf.float32)[..., None, None]
    blocks = tf.gather(estimate * tf.math.rsqrt(mean), tf.minimum(wanted, edges[-1] - 1), axis=1) * inside
    samples = tf.cast(tf.maximum(widths, 1), tf.float32)[:, None, None]
    power = tf.reshape(tf.square(tf.minimum(peak, 1e4)) * mean, [reports, 1])
    return Measured(tf.reshape(blocks, [reports * SUBBANDS, -1, length]), samples, power)


def strongest(measured: Measured, antennas: int, layers: int) -> tuple[tf.Tensor, tf.Tensor]:
    """Each subband's first right singular vectors [reports, S, L, 2N], and their σ² for each sample [.., L, 1].

    Subspace iteration finds them, from the rows of the subband's first sample, which nearly span them.
    """
    blocks = measured.blocks
    count, length = size(blocks, 0), blocks.shape[2]
    first = min(antennas, layers)
    rows = tf.pad(tf.reshape(blocks[:, :first], [count, first, length]), [[0, 0], [0, layers - first], [0, 0]])
    both, samples = embed(blocks), tf.tile(measured.samples, [count // SUBBANDS, 1, 1])
    for _ in range(_POWER_ITERATIONS):
        products = tf.matmul(tf.matmul(principal(rows)[0], both, transpose_b=True), both)
        rows = tf.reshape(products, [count, layers, length]) / samples
    rows, energy = principal(rows)
    return tf.reshape(rows, [-1, SUBBANDS, layers, length]), tf.reshape(tf.sqrt(energy), [-1, SUBBANDS, layers, 1])


def weighted(rows: tf.Tensor, powers: tf.Tensor, weights: tf.Tensor) -> tf.Tensor:
    """The target: the rows wₗ √σₗ vₗ for `weights` w [reports, L], with a norm of 1 in each subband.

    The root gives a weak layer more bits than its power would, since it earns rate by its logarithm.
    """
    sizes = tf.sqrt(tf.sqrt(powers)) * weights[:, None, :, None]
    return rows * sizes * tf.math.rsqrt(squared_norm(sizes, axes=2, keepdims=True) + TINY)


def quality(
    measured: Measured, decoded: tf.Tensor, antennas: int, to_beams: np.ndarray, most_noise: float
) -> tuple[tf.Tensor, tf.Tensor]:
    """The gain and the relative error [reports, 1] of the orthonormal or zero rows `decoded` [reports, S, L, 2N].

    A receiver that is matched to the first layer v₁ sees the row z = uᴴ H in each sample, where u ∝ H v₁. The gain is
    the mean of |z v₁|², and the error is the rest of ‖z‖² that lies along no layer. So it counts what varies within a
    subband too. The estimate's own noise is taken from both. It is read from the weakest beam, up to `most_noise`.
    """
    reports, (layers, length) = size(decoded, 0), decoded.shape[2:]
    decoded = tf.reshape(decoded, [-1, layers, length])

    def mean(values: tf.Tensor) -> tf.Tensor:
        return tf.reduce_sum(tf.reshape(values, [reports, -1]), axis=1, keepdims=True) / samples

    beams = tf.reshape(tf.matmul(tf.reshape(measured.blocks, [-1, length]), to_beams), [reports, -1, length])
    spectrum = tf.add(*split(tf.reduce_sum(beams * beams, axis=1)))
    samples = tf.reduce_sum(spectrum, axis=1, keepdims=True) + TINY
    floor = tf.reduce_min(spectrum, axis=1, keepdims=True) / (samples * antennas)
    noise = tf.minimum(_FLOOR_MARGIN * floor, most_noise / measured.power)

    seen = tf.reshape(inner(measured.blocks, decoded[:, :1]), [-1, antennas, 2])
    gains = squared_norm(seen, axes=2, keepdims=True)
    combiner = tf.reshape(tf.linalg.matrix_transpose(seen * np.array([1, -1], np.float32)), [-1, 1, 2 * antennas])
    row = matmul(combiner * tf.math.rsqrt(gains + TINY), tf.reshape(measured.blocks, [-1, antennas, length]))
    row = tf.reshape(row, [reports * SUBBANDS, -1, length])
    gain = tf.maximum(mean(gains) - antennas * noise, TINY)
    missed = mean(row * row) - mean(tf.square(inner(row, decoded))) - (length // 2 - 1) * noise
    return gain * measured.power, tf.maximum(missed, TINY) / gain
