"""The figures of each stream from which its power and price are chosen. Each is [batch, S, 1]."""

from typing import NamedTuple

import tensorflow as tf

from tf_edn.models.structured.belief import Belief, beam_power, receive
from tf_edn.models.structured.solvers import Inverse, solve
from tf_edn.ops.algebra import squared_norm


class Survey(NamedTuple):
    """The beams for some prices, and what they would bring each stream."""

    beams: tf.Tensor  # [batch, S, 2N], of any length
    power: tf.Tensor  # [batch, S, 1]: theirs, at that length
    amplitude: tf.Tensor  # [batch, beam, 2S]: through Ĥ, at that length
    gains: tf.Tensor  # [batch, beam, S]: the expected power received, at unit length
    gain: tf.Tensor  # [batch, S, 1]: each stream's from its own beam
    coupling: tf.Tensor  # [batch, beam, S]: the others, plus 1. The powers sum to 1, so that is the noise
    inverse: Inverse


class Load(NamedTuple):
    """What the streams get at some powers."""

    interference: tf.Tensor  # with the noise
    received: tf.Tensor
    price: tf.Tensor  # how fast a stream's weighted rate falls with its interference
    cost: tf.Tensor  # what a stream's power costs the others, over its own weight


def survey(belief: Belief, price: tf.Tensor, inverse_steps: int) -> Survey:
    beams, inverse = solve(belief, price, inverse_steps)
    power = beam_power(belief, beams, axes=1)
    gains, amplitude = receive(belief, beams)
    gains /= power
    own = gains * belief.identity
    return Survey(beams, power, amplitude, gains, tf.reduce_sum(own, axis=2, keepdims=True), gains - own + 1, inverse)


def load(belief: Belief, found: Survey, power: tf.Tensor) -> Load:
    """At a stationary point of the weighted rate, gain / received = cost for every stream that has power."""
    interference = tf.matmul(found.coupling, power, transpose_a=True)
    signal = found.gain * power
    received = interference + signal
    price = signal / (interference * received)
    if belief.weights is None:
        return Load(interference, received, price, tf.matmul(found.coupling, price))
    price *= belief.weights
    return Load(interference, received, price, tf.matmul(found.coupling, price) / belief.weights)


def opening_figures(belief: Belief) -> dict[str, tf.Tensor]:
    """What can be told before there are any beams. Crowding is how many streams share a stream's directions."""
    gain = squared_norm(belief.mean, keepdims=True)
    spectrum, share = belief.mean * belief.mean + belief.variance, 1 / (gain + 1e-9)
    return {
        "gain": gain,
        "interference": 1 + tf.reduce_mean(belief.variance, axis=2, keepdims=True),
        "crowding": share * tf.matmul(spectrum, tf.matmul(share, spectrum, transpose_a=True), transpose_b=True),
    }


def round_figures(belief: Belief, found: Survey, power: tf.Tensor, price: tf.Tensor) -> dict[str, tf.Tensor]:
    """What each stream gets from the beams that were `found` for `price`, and what its `power` costs."""
    return load(belief, found, power)._asdict() | {"power": power, "price": price, "gain": found.gain}
