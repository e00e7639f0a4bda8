"""What the two channel decoders of a band share: the first guess at the error's spectrum, and the order of streams."""

import numpy as np
import tensorflow as tf

from tf_edn.ops.algebra import size

# Before training, the error is this much like the stream's own spectrum, the band's, the root of that, and flat.
FIRST_MIX = (0.1, 0.3, 0.5, 0.1)


def first_blur(shape: tuple[int, int, int]) -> np.ndarray:
    """[3N + 1, N]: how the three spectra and a constant spread into the error of each of a panel's DFT beams."""
    polarisations, columns, rows = shape
    gaps = [np.abs(np.arange(count)[:, None] - np.arange(count)) for count in (columns, rows)]
    near = [np.exp(-1.5 * np.minimum(gap, len(gap) - gap)) for gap in gaps]
    blur = np.kron(np.eye(polarisations) + 1, np.kron(*near)) + 2e-3
    blur /= blur.sum(axis=1, keepdims=True)
    own, common, root, flat = FIRST_MIX
    ports = len(blur)
    return np.concatenate(
        [own * blur, common * blur, root * blur * 1.5 / ports**0.5, np.full((1, ports), flat / ports)]
    )


def as_streams(values: tf.Tensor, users: int | tf.Tensor) -> tf.Tensor:
    """[batch * K, S, L, C] to [batch * S, K * L, C]."""
    subbands, (layers, width) = size(values, 1), values.shape[2:]
    values = tf.transpose(tf.reshape(values, [-1, users, subbands, layers * width]), [0, 2, 1, 3])
    return tf.reshape(values, [-1, users * layers, width])
