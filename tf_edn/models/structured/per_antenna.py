"""Beams whose antennas each send 1/N of the power."""

import tensorflow as tf

from tf_edn.models.structured.belief import Belief, at_ports, in_beamspace
from tf_edn.models.structured.solvers import Inverse, precondition
from tf_edn.ops.algebra import join, split

_STEPS = 4


def balance(belief: Belief, beams: tf.Tensor, inverse: Inverse) -> tf.Tensor:
    """`beams` [batch, S, 2N] at the ports, moved until every antenna sends its share.

    Scaling each antenna would fill in the nulls. So each step passes that change through M⁻¹, which takes out the
    part that the streams would hear, and lengthens the rest to make up for it. Only what is left is scaled away.
    """
    for _ in range(_STEPS):
        # An antenna that sends next to nothing is at most doubled.
        wanted = beams * tf.minimum(tf.math.rsqrt(antenna_load(beams)) - 1, 1.0)
        harmless = at_ports(belief, precondition(in_beamspace(belief, wanted), inverse))
        asked, reached = (tf.reduce_sum(wanted * x, axis=[1, 2], keepdims=True) for x in (wanted, harmless))
        beams += harmless * asked / tf.maximum(reached, 1e-3 * asked + 1e-20)
    return beams * tf.math.rsqrt(antenna_load(beams))


def clip(beams: tf.Tensor) -> tf.Tensor:
    """`beams` [batch, S, 2N] at the ports, with the antennas that are over their share scaled down to it."""
    return beams * tf.math.rsqrt(tf.maximum(antenna_load(beams), 1.0))


def antenna_load(beams: tf.Tensor) -> tf.Tensor:
    """[batch, 1, 2N]: each antenna's power over its share of 1/N, twice over, and above zero."""
    real, imaginary = split(tf.reduce_sum(beams * beams, axis=1, keepdims=True))
    load = (real + imaginary) * real.shape[-1] + 1e-12
    return join(load, load)
