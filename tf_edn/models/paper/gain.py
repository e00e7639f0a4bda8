"""A user's gain as a field of its own, so that the networks spend their bits on the direction at every SNR."""

import math

import tensorflow as tf

LEVELS = 128
# A gain's latent in [-1, 1] spans ±40 dB around the mean amplitude.
_LOG_SPAN = math.log(100)
_TINY = 1e-20


def split_gain(vectors: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """`vectors` [users, width] as the gain's latent [users, 1] and a direction with entries of unit variance."""
    energy = tf.reduce_mean(vectors * vectors, axis=-1, keepdims=True) + _TINY
    return tf.math.log(energy) / (2 * _LOG_SPAN), vectors * tf.math.rsqrt(energy)


def gain_of(latent: tf.Tensor) -> tf.Tensor:
    return tf.exp(latent * _LOG_SPAN)
