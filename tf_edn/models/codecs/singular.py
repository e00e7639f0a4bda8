"""A user's strongest layers, without the SVD that ONNX and TFLite lack."""

import numpy as np
import tensorflow as tf

from tf_edn.ops.algebra import TINY, embed, squared_norm

_SQUARINGS = 6


def strongest_layers(channel: tf.Tensor, count: int) -> tf.Tensor:
    """The first `count` rows of ΣVᴴ, [batch, count, 2N], for `channel` = UΣVᴴ [batch, M, 2N], up to their phases."""
    antennas = channel.shape[1]
    if antennas == 1:
        return channel
    rows = embed(channel)
    layers = []
    # A unit 4 x 4 matrix has an eigenvalue of at least a half, which three squarings leave well above TINY.
    rescale_every = 3 if antennas == 2 else 1
    for rank in range(antennas, antennas - count, -1):
        # Squaring the Gram matrix leaves only its strongest eigenvector.
        gram = tf.matmul(rows, rows, transpose_b=True)
        for squaring in range(_SQUARINGS if rank > 1 else 0):
            gram = gram if squaring % rescale_every else _unit(gram, axes=2)
            gram = tf.matmul(gram, gram, transpose_b=True)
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
