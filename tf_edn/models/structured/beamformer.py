"""The structured beamformer decoder: rounds of beams from prices, then new powers and prices from the beams.

One small network reads each stream's own figures, so any number of users in any order is served alike.
"""

from collections.abc import Mapping
from typing import NamedTuple

import keras
import numpy as np
import tensorflow as tf

from tf_edn.config.structured import Structured
from tf_edn.models.parts import BeamformerDecoder, Cell
from tf_edn.models.structured.belief import Belief, Reception, receive, unit_power
from tf_edn.models.structured.code import Code
from tf_edn.models.structured.solvers import Inverse, solve
from tf_edn.ops.algebra import squared_norm

_SILENT_LOGIT = -1e4

# The rules that training starts from, as exponents of each figure in a stream's (power, price).
# At a stationary point gain / received = cost, and price = signal / (interference · received).
_OPENING_RULE = {"gain": (0, 0), "interference": (0, -1), "crowding": (0, 0)}
_ROUND_RULE = {
    "power": (1, 1),
    "price": (0, 0),
    "gain": (1, 1.5),
    "interference": (0, -1),
    "received": (-1, -1.5),
    "cost": (-1, -0.5),
}


class Start(NamedTuple):
    beams: tf.Tensor  # [batch, S, 2N] in beamspace, at full power
    inverse: Inverse
    reception: Reception | None = None  # of these beams, where it is known already


class Allocation(keras.layers.Layer):
    """Powers and prices that each sum to 1: a power law of the streams' figures, corrected by a network."""

    def __init__(self, rule: Mapping[str, tuple[float, float]], hidden: int) -> None:
        super().__init__()
        self.figure_names = tuple(rule)
        self.rule = np.array(list(rule.values()), np.float32)
        self.exponents = self.add_weight(shape=(len(rule), 2), initializer="zeros")
        self.read = keras.layers.Dense(hidden, "tanh", kernel_initializer=keras.initializers.RandomNormal(stddev=0.15))
        self.correct = keras.layers.Dense(2, use_bias=False, kernel_initializer="zeros")

    def call(self, figures: dict[str, tf.Tensor], context: tf.Tensor, silence: tf.Tensor) -> list[tf.Tensor]:
        """Each figure, `silence` and both results are [batch, S, 1]. `context` is [batch, S, any]."""
        logs = tf.math.log(tf.concat([figures[name] for name in self.figure_names], axis=2) + 1e-6)
        # Logarithms span tens of units, so the exponents learn at a tenth of the rate.
        logits = tf.matmul(logs, self.rule + 0.1 * self.exponents) + silence
        logits += self.correct(self.read(tf.concat([logs, context], axis=2)))
        shares = tf.exp(logits - tf.reduce_max(logits, axis=1, keepdims=True))
        return tf.split(shares / tf.reduce_sum(shares, axis=1, keepdims=True), 2, axis=2)


class StructuredBeamformerDecoder(BeamformerDecoder):
    def __init__(self, settings: Structured) -> None:
        super().__init__(name="beamformer_decoder")
        self.inverse_steps = settings.inverse_steps
        self.summarise = keras.layers.Dense(4) if settings.rounds else None
        self.opening = Allocation(_OPENING_RULE, settings.hidden) if settings.rounds else None
        self.rounds = [Allocation(_ROUND_RULE, settings.hidden) for _ in range(settings.rounds)]

    def call(self, code: Code, belief: Belief, cell: Cell, seed: tf.Tensor | None = None) -> Start:
        if self.opening is None or self.summarise is None:
            power = belief.active / tf.maximum(tf.reduce_sum(belief.active, axis=1, keepdims=True), 1.0)
            beams, inverse = solve(belief, power, self.inverse_steps)
            return Start(unit_power(belief, beams, axes=1) * tf.sqrt(power), inverse)

        context, silence = self.summarise(belief.features), (1 - belief.active) * _SILENT_LOGIT
        power, price = self.opening(_opening_figures(belief), context, silence)
        for allocate in self.rounds:
            beams, inverse = solve(belief, price, self.inverse_steps)
            beams = unit_power(belief, beams, axes=1)
            gains, amplitude = receive(belief, beams)
            power, price = allocate(_round_figures(belief, gains, power, price), context, silence)
        length = tf.sqrt(power + 1e-12)
        return Start(beams * length, inverse, Reception(gains * power, amplitude * length))


def _opening_figures(belief: Belief) -> dict[str, tf.Tensor]:
    """What can be told before there are any beams. Crowding is how many streams share a stream's directions."""
    gain = squared_norm(belief.mean, keepdims=True)
    spectrum, share = belief.mean * belief.mean + belief.variance, 1 / (gain + 1e-9)
    return {
        "gain": gain,
        "interference": 1 + tf.reduce_mean(belief.variance, axis=2, keepdims=True),
        "crowding": share * tf.matmul(spectrum, tf.matmul(share, spectrum, transpose_a=True), transpose_b=True),
    }


def _round_figures(belief: Belief, gains: tf.Tensor, power: tf.Tensor, price: tf.Tensor) -> dict[str, tf.Tensor]:
    """From the `gains` [batch, beam, S] of unit beams: what a stream gets, and what its power costs the others."""
    own = gains * belief.identity
    gain = tf.reduce_sum(own, axis=2, keepdims=True)
    # The powers sum to 1, so the 1 added here is the noise.
    coupling = gains - own + 1
    interference = tf.matmul(coupling, power, transpose_a=True)
    signal = gain * power
    received = interference + signal
    cost = tf.matmul(coupling, signal / (interference * received))
    return {
        "power": power,
        "price": price,
        "gain": gain,
        "interference": interference,
        "received": received,
        "cost": cost,
    }
