"""The transmit power ‖AW‖², where A is the analog matrix, or the identity in a digital array.

`beams`, the rows of each W_kᴴ, is [batch, K, M, 2N]. `analog` is [batch, antennas, 2N].
"""

import tensorflow as tf

from tf_edn.ops.algebra import inner, squared_norm, stack_users, unstack_users

# All-zero beams stay zero, and the gradient of the square root stays finite in float32.
_SMALLEST_POWER = 1e-20


def radiated(beams: tf.Tensor, analog: tf.Tensor | None = None) -> tf.Tensor:
    """The beams at the antennas, the rows of each (A W_k)ᴴ: [batch, K, M, 2 * antennas]."""
    return beams if analog is None else unstack_users(inner(stack_users(beams), analog), beams)


def power(beams: tf.Tensor, analog: tf.Tensor | None = None) -> tf.Tensor:
    """The total power, [batch]."""
    return squared_norm(radiated(beams, analog), axes=3)


def project(beams: tf.Tensor, analog: tf.Tensor | None = None) -> tf.Tensor:
    """The beams rescaled to a total power of 1."""
    return beams * tf.math.rsqrt(tf.reshape(power(beams, analog), [-1, 1, 1, 1]) + _SMALLEST_POWER)
