"""The beamformer decoder: rounds of beams from dual variables, and new powers and dual variables from those beams.

One small network reads each stream's own figures, so any number of users in any order is served alike.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import keras
import numpy as np
import tensorflow as tf

from tf_edn.config.structured import Structured
from tf_edn.limits import MAX_USERS
from tf_edn.models.parts import BeamformerDecoder, Cell
from tf_edn.models.station.belief import Belief, Reception, unit_power
from tf_edn.models.station.duality import Inverse, beams_for, initial_figures, round_figures, solve
from tf_edn.models.station.selection import rounds_needed, select, too_correlated
from tf_edn.ops.dense import Dense

_SILENT_LOGIT = -1e4
_CORRELATED_LOGIT = -12.0

# The rules that training starts from, as exponents of each figure in a stream's (power, dual).
# At a stationary point gain / received = cost, and dual = signal / (interference · received).
_INITIAL_RULE = {"gain": (0, 0), "interference": (0, -1), "overlap": (0, 0)}
_ROUND_RULE = {
    "power": (1, 1),
    "dual": (0, 0),
    "gain": (1, 1.5),
    "interference": (0, -1),
    "received": (-1, -1.5),
    "cost": (-1, -0.5),
}
# The same for a stream's weight. In a round, the cost carries it too.
_INITIAL_WEIGHT, _ROUND_WEIGHT = np.array([[1, 1], [0, 1]], np.float32)


class Start(NamedTuple):
    beams: tf.Tensor  # [batch, KL, 2N] in beamspace, at full power
    inverse: Inverse
    reception: Reception | None = None  # of these beams, where it is known already


class Allocation(keras.layers.Layer):
    """Powers and dual variables that each sum to 1: a power law of the streams' figures, corrected by a network."""

    def __init__(self, rule: Mapping[str, tuple[float, float]], hidden: int) -> None:
        super().__init__()
        self.figure_names = tuple(rule)
        self.rule = np.array(list(rule.values()), np.float32)
        self.exponents = self.add_weight(shape=(len(rule), 2), initializer="zeros")
        self.read = Dense(hidden, "tanh", kernel_initializer=keras.initializers.RandomNormal(stddev=0.15))
        self.correct = Dense(2, use_bias=False, kernel_initializer="zeros")

    def power_law(self) -> tf.Tensor:
        """[figures, 2]. Logarithms span tens of units, so the exponents learn at a tenth of the rate."""
        return self.rule + 0.1 * self.exponents

    def call(self, figures: dict[str, tf.Tensor], context: tf.Tensor, offset: tf.Tensor) -> list[tf.Tensor]:
        """Figures and results are [batch, KL, 1], and `context` is [batch, KL, any]. `offset` adds to the logits."""
        logs = tf.math.log(tf.concat([figures[name] for name in self.figure_names], axis=2) + 1e-6)
        logits = tf.matmul(logs, self.power_law()) + offset
        logits += self.correct(self.read(tf.concat([logs, context], axis=2)))
        return tf.split(tf.nn.softmax(logits, axis=1), 2, axis=2)


class StructuredBeamformerDecoder(BeamformerDecoder):
    """From a `Belief` to the `Start` of the ascent: beams √p_j w_j / ‖w_j‖, where w_j = ĥ_j M(λ)⁻¹.

    The powers p and dual variables λ, each [batch, KL, 1], start from each stream's gain. Each round then finds the
    beams of λ, and new p and λ from what those bring each stream. `users` is how many it is trained for. A drop with
    more, or with more streams than ports, is overloaded, and gets rounds of selection first.
    """

    def __init__(self, settings: Structured, users: int = MAX_USERS) -> None:
        super().__init__(name="beamformer_decoder")
        self.users, self.inverse_steps, self.selection_rounds = users, settings.inverse_steps, settings.selection_rounds
        self.summarise = Dense(4) if settings.rounds else None
        # The initial allocation, under the name that checkpoints hold.
        self.opening = Allocation(_INITIAL_RULE, settings.hidden) if settings.rounds else None
        self.rounds = [Allocation(_ROUND_RULE, settings.hidden) for _ in range(settings.rounds)]

    def call(self, code: Any, belief: Belief, cell: Cell, seed: tf.Tensor | None = None) -> Start:
        if self.opening is None or self.summarise is None:
            power = belief.active if belief.weights is None else belief.active * belief.weights
            power /= tf.maximum(tf.reduce_sum(power, axis=1, keepdims=True), 1.0)
            beams, inverse = solve(belief, power, self.inverse_steps)
            return Start(unit_power(belief, beams, axes=1) * tf.sqrt(power), inverse)

        context, figures = self.summarise(belief.features), initial_figures(belief)
        initial = offset = (1 - belief.active) * _SILENT_LOGIT
        if belief.weights is not None:
            initial, offset = (offset + tf.math.log(belief.weights) * rule for rule in (_INITIAL_WEIGHT, _ROUND_WEIGHT))
        if self.selection_rounds:
            initial += too_correlated(belief, figures["gain"], figures["interference"]) * _CORRELATED_LOGIT
        power, dual = self.opening(figures, context, initial)
        if self.selection_rounds:
            power, dual = self._select(belief, power, dual)
        for allocate in self.rounds:
            found = beams_for(belief, dual, self.inverse_steps)
            power, dual = allocate(round_figures(belief, found, power, dual), context, offset)
        length = tf.sqrt((power + 1e-12) / found.power)
        return Start(found.beams * length, found.inverse, Reception(found.gains * power, found.amplitude * length))

    def _select(self, belief: Belief, power: tf.Tensor, dual: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        layers, length = belief.rows.shape[2:]
        rounds = rounds_needed(belief, min(self.users * layers, length // 2), self.selection_rounds)
        return select(belief, power, dual, rounds, self.inverse_steps)
