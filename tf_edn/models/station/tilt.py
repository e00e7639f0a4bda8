"""A scheduler's weights, tilted toward the users whose channels are known least well.

Near the optimum of a weighted sum rate, rate can be moved between users at next to no cost to that sum. The tilt spends
this freedom on the users whom a fair scheduler leaves worst off. Equal weights ask for the sum rate, and stay equal.
"""

import tensorflow as tf

# The tilt is whole once the weights lie on average this share below the largest.
FULL_UNEVENNESS = 0.25


def tilted(weights: tf.Tensor, log_error: tf.Tensor, exponent: float) -> tf.Tensor:
    """`weights` times the error to the `exponent`, all [batch, K]. A user of weight 0 does not count as uneven."""
    count = tf.reduce_sum(tf.sign(weights), axis=1, keepdims=True)
    largest = tf.reduce_max(weights, axis=1, keepdims=True)
    unevenness = 1 - tf.reduce_sum(weights, axis=1, keepdims=True) / tf.maximum(count * largest, 1e-30)
    return weights * tf.exp(exponent * tf.minimum(unevenness / FULL_UNEVENNESS, 1.0) * log_error)
