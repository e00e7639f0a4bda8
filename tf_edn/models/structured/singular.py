"""A user's strongest layers, without the SVD that ONNX and TFLite lack."""

import numpy as np
import tensorflow as tf

from tf_edn.models.structured.search import TINY
from tf_edn.ops.algebra import embed, squared_norm

_SQUARINGS = 6


def strongest_layers(channel: tf.Tensor, count: int) -> tf.Tensor:
    """The first `count` rows of ΣVᴴ, [batch, count, 2N], for `channel` = UΣVᴴ [batch, M, 2N], up to their phases."""
    antennas = channel.shape[1]
    if antennas == 1:
        return channel
    rows = embed(channel)
    layers = []
    for _ in range(count):
        # Squaring the Gram matrix leaves only its strongest eigenvector.
        gram = tf.matmul(rows, rows, transpose_b=True)
        for _ in range(_SQUARINGS):
            gram = _unit(gram, axes=2)
            gram = tf.matmul(gram, gram)
        # Any row of it is that eigenvector, and the largest is the most accurate.
        largest = tf.argmax(squared_norm(gram), axis=-1, output_type=tf.int32)
        pick = tf.gather(np.eye(2 * antennas, dtype=np.float32)[:, None], largest)
        combiner = _unit(tf.matmul(pick, gram), axes=1)
        layer = tf.matmul(combiner, rows)
        rows -= tf.matmul(embed(combiner), embed(layer), transpose_a=True)
        layers.append(layer)
    return tf.concat(layers, axis=1)


def _unit(x: tf.Tensor, axes: int) -> tf.Tensor:
    return x * tf.math.rsqrt(tf.maximum(squared_norm(x, axes, keepdims=True), TINY))
