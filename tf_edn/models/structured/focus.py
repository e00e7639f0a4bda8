"""What the near-field analog matrix tells of a user's channel.

Column k of A is focused on user k, so its effective channel is a_kᴴA up to a gain. If the position was
wrong, a_k is off by a phase ramp. The report says which of a few ramps is likely.
"""

import keras
import numpy as np
import tensorflow as tf

from tf_edn.config.schema import Config
from tf_edn.ops.algebra import adjoint, embed, join, multiply, size, split, squared_norm

_RAMPS = 17
_WIDEST_RAMP_SIGMAS = 2.8


class FocusPrior(keras.layers.Layer):
    def __init__(self, config: Config) -> None:
        super().__init__()
        near, antennas = config.channel.near_field, config.system.array.antennas
        # A wrong distance bends the phase front, and the best straight fit to that bend is a ramp too.
        tilt = near.distance_error * antennas * near.wavelength / (4 * near.distance_mean**2)
        spread = float(np.hypot(near.angle_error, tilt))
        sigmas = np.linspace(-_WIDEST_RAMP_SIGMAS, _WIDEST_RAMP_SIGMAS, _RAMPS) if spread else np.zeros(1)
        self.phases = np.array(np.pi * spread * np.outer(sigmas, np.arange(antennas)), np.float32)
        self.log_prior = self.add_weight(shape=(len(sigmas), 1), initializer="zeros")
        self.log_prior.assign(-(sigmas[:, None] ** 2) / 2)
        # The logarithms of the likelihood's sharpness and of the weights of the report, its error and the doubt.
        first = [1.5, -2.0, -2.0, 0.0] if spread else [0.0, -7.0, -7.0, 0.0]
        self.weigh = keras.layers.Dense(
            4, kernel_initializer="zeros", bias_initializer=keras.initializers.Constant(first)
        )

    def call(
        self, unit: tf.Tensor, level: tf.Tensor, features: tf.Tensor, analog: tf.Tensor
    ) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
        """From the reported direction `unit` [batch, K, 2N]: a better one, the share of the report's error that
        is left [batch, K, 1], and the variance [batch, K, N] that comes from not knowing the ramp."""
        users, ramps = size(unit, 1), len(self.phases)
        aimed = multiply(adjoint(analog)[:, :users, None], join(np.cos(self.phases), np.sin(self.phases)))
        options = tf.matmul(tf.reshape(aimed, [-1, users * ramps, aimed.shape[-1]]), embed(analog))
        options = tf.reshape(options, [-1, users, ramps, unit.shape[-1]])
        options *= tf.math.rsqrt(squared_norm(options, keepdims=True) + 1e-12)

        sharpness, report_weight, kept, doubt_weight = tf.split(tf.exp(self.weigh(features)), 4, axis=2)
        overlap = tf.matmul(options, embed(unit[:, :, None]), transpose_b=True) * np.array([1, -1], np.float32)
        evidence = squared_norm(overlap, keepdims=True) * (sharpness * tf.exp(-level[..., 1:]))[..., None]
        likely = tf.nn.softmax(evidence + self.log_prior, axis=2)
        fitted = multiply(options, overlap)
        mean = tf.reduce_sum(likely * fitted, axis=2)
        real, imaginary = split(tf.reduce_sum(likely * tf.square(fitted - mean[:, :, None]), axis=2))
        return (mean + report_weight * unit) / (1 + report_weight), kept, doubt_weight * (real + imaginary)
