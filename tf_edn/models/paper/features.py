"""The units and the basis in which the dense networks see a channel."""

import keras
import numpy as np
import tensorflow as tf

from tf_edn.config.system import System
from tf_edn.ops.algebra import embed, pack, size


class Features(keras.layers.Layer):
    """A fixed linear map between rows [..., M, 2N] and a network's vectors [..., 2MN].

    A dense layer could absorb it, so the networks can express just what the paper's can. They learn
    faster on entries of unit variance, and in the DFT basis, where a linear array's channel is sparse.
    """

    def __init__(self, system: System) -> None:
        super().__init__()
        self.rows, self.columns = system.user_antennas, 2 * system.ports
        self.width = self.rows * self.columns
        self.amplitude = self.add_weight(
            (), keras.initializers.Constant(10 ** (system.snr_db / 20)), trainable=False, name="amplitude"
        )
        self.basis = None
        if system.array.kind == "ula" and not system.hybrid:
            self.basis = embed(pack(np.fft.fft(np.eye(system.ports), norm="ortho"))).numpy()
        self.built = True

    def from_channel(self, channel: tf.Tensor) -> tf.Tensor:
        """[..., M, 2N] to [vectors, 2MN]."""
        rows = tf.reshape(channel, [-1, self.columns]) / self.amplitude
        return tf.reshape(rows if self.basis is None else tf.matmul(rows, self.basis), [-1, self.width])

    def to_rows(self, vectors: tf.Tensor, code: tf.Tensor) -> tf.Tensor:
        """A network's output for `code` [batch, K, latents], as [batch, K, M, 2N] without the amplitude."""
        rows = tf.reshape(vectors, [-1, self.columns])
        rows = rows if self.basis is None else tf.matmul(rows, self.basis.T)
        return tf.reshape(rows, [-1, size(code, 1), self.rows, self.columns])
