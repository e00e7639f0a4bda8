"""A batch of matrices times one matrix, or reordered, in the form that each runtime runs fastest.

TensorFlow and TFLite are much faster on one large product than on many small ones, so a batch of known size is
flattened. An ONNX graph has a free batch size, and there onnxruntime does better without the extra operators.
"""

import numpy as np
import tensorflow as tf


def times(batch: tf.Tensor, matrix: tf.Tensor | np.ndarray) -> tf.Tensor:
    """[..., R] and [R, C] to [..., C]."""
    if not batch.shape.is_fully_defined():
        return tf.matmul(batch, matrix)
    product = tf.matmul(tf.reshape(batch, [-1, batch.shape[-1]]), matrix)
    return tf.reshape(product, [*batch.shape[:-1], matrix.shape[1]])


def transform(matrix: tf.Tensor | np.ndarray, batch: tf.Tensor) -> tf.Tensor:
    """[R, D] and [batch, D, C] to [batch, R, C]."""
    if not batch.shape.is_fully_defined():
        return tf.matmul(matrix, batch)
    return tf.transpose(times(tf.transpose(batch, [0, 2, 1]), tf.transpose(matrix)), [0, 2, 1])


def swap_rows(batch: tf.Tensor, outer: int, inner: int, length: int) -> tf.Tensor:
    """[batch, inner * outer, length], from values in the order [batch, outer, inner, length]."""
    if batch.shape.is_fully_defined():
        swapped = tf.transpose(tf.reshape(batch, [-1, outer, inner, length]), [0, 2, 1, 3])
        return tf.reshape(swapped, [-1, inner * outer, length])
    # onnxruntime gathers short rows in half the time that it takes to transpose them.
    order = np.arange(outer * inner, dtype=np.int32).reshape(outer, inner).T.ravel()
    return tf.gather(tf.reshape(batch, [-1, outer * inner, length]), order, axis=1)
