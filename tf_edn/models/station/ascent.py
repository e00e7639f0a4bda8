"""Preconditioned gradient ascent on the rate that the base station expects, and the per-antenna power limit."""

import math
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from tf_edn.config.structured import Structured
from tf_edn.errors import InputError
from tf_edn.models.parts import Ascent, Cell
from tf_edn.models.station.beamformer import Start
from tf_edn.models.station.belief import Belief, Reception, at_ports, in_beamspace, receive, unit_power
from tf_edn.models.station.duality import Inverse, precondition
from tf_edn.ops.algebra import join, size, split, stack_users
from tf_edn.ops.power import project

_FIRST_STEP = 0.7
_RETREAT = 0.3
_STEPS = 4


class Point(NamedTuple):
    beams: tf.Tensor  # [batch, KL, 2N], at full power
    objective: tf.Tensor  # [batch, 1, 1]: Σ weight · ln(received / interference)
    amplitude: tf.Tensor  # [batch, beam, 2KL]
    received: tf.Tensor  # [batch, 1, KL]
    interference: tf.Tensor  # [batch, 1, KL]


class StructuredAscent(Ascent):
    """Steps W ← W + η M⁻¹ ∇R / Σλ, each rescaled to full power, with a learned η for each.

        R = Σ_j weight_j ln(1 + g_jj / (1 + Σ_{i≠j} g_ij))

    g_ij is the power that the `Belief` expects beam i to bring stream j, and M is the beamformer decoder's last matrix.
    It takes that decoder's `Start`, and gives beams [batch, K, L, 2N] at the ports.
    """

    def __init__(self, settings: Structured, layers: int) -> None:
        super().__init__(name="ascent")
        self.train_steps, self.inference_steps = settings.train_steps, settings.inference_steps
        self.columns = layers
        self.log_steps = self.add_weight(shape=(max(self.train_steps, 1),), initializer="zeros")

    def call(self, start: Start, belief: Belief, cell: Cell, steps: int) -> tf.Tensor:
        beams = self.climb(start, belief, steps).beams if steps else start.beams
        beams = at_ports(belief, beams)
        if cell.per_antenna:
            beams = _hold_each_antenna(belief, beams, start)
        layers, length = belief.rows.shape[2:]
        beams = tf.reshape(beams, [-1, size(cell.served, 1), layers, length])
        if layers < self.columns:
            beams = tf.pad(beams, [[0, 0], [0, 0], [0, self.columns - layers], [0, 0]])
        # AᴴA loses half the digits of a nearly singular A, so the last word on power is A's own.
        return beams if cell.analog is None else project(beams, cell.analog)

    def expected_rates(self, beams: tf.Tensor, belief: Belief, cell: Cell) -> tf.Tensor:
        """Σ log2(1 + SINR) over each user's layers, [batch, K], with the powers that the belief expects of `beams`."""
        layers = belief.rows.shape[2]
        point = evaluate(belief, in_beamspace(belief, stack_users(beams[:, :, :layers])))
        rates = tf.math.log(point.received / point.interference) / math.log(2)
        return tf.reduce_sum(tf.reshape(rates, [-1, size(cell.served, 1), layers]), axis=2)

    def step_length(self, step: int) -> tf.Tensor:
        """Steps beyond the trained ones repeat the last."""
        return _FIRST_STEP * tf.exp(self.log_steps)[min(step, self.log_steps.shape[0] - 1)]

    def climb(self, start: Start, belief: Belief, steps: int) -> Point:
        """A step that would lower the objective is not taken, and the steps after it are shorter."""
        point = evaluate(belief, start.beams, start.reception)
        caution = np.float32(1)
        for step in range(steps):
            slope, dual_sum = gradient(belief, point)
            length = caution * self.step_length(step) / (dual_sum + 1e-9)
            moved = point.beams + length * precondition(slope, start.inverse)
            trial = evaluate(belief, unit_power(belief, moved, axes=2))
            better = tf.cast(trial.objective > point.objective, tf.float32)
            worse = 1 - better
            point = Point(*[better * new + worse * old for new, old in zip(trial, point, strict=True)])
            caution *= better + _RETREAT * worse
        return point


def evaluate(belief: Belief, beams: tf.Tensor, known: Reception | None = None) -> Point:
    gains, amplitude = known or receive(belief, beams)
    own = gains * belief.identity
    interference = 1 + tf.reduce_sum(gains - own, axis=1, keepdims=True)
    received = interference + tf.reduce_sum(own, axis=1, keepdims=True)
    objective = tf.reduce_sum(_weigh(belief, tf.math.log(received / interference)), axis=2, keepdims=True)
    return Point(beams, objective, amplitude, received, interference)


def gradient(belief: Belief, point: Point) -> tuple[tf.Tensor, tf.Tensor]:
    """Half the gradient [batch, KL, 2N] of the objective of the beams scaled to full power, and Σλ [batch, 1, 1]."""
    benefit, harm = _weigh(belief, 1 / point.received), _weigh(belief, 1 / point.interference)
    dual = harm - benefit
    dual_sum = tf.reduce_sum(dual, axis=2, keepdims=True)
    weights = belief.identity * harm - dual
    through_mean = tf.matmul(point.amplitude * join(weights, weights), belief.embedded)
    through_error = tf.matmul(weights if belief.leaks is None else weights * belief.leaks, belief.variance)
    if belief.metric is None:
        return through_mean + (through_error - dual_sum) * point.beams, dual_sum
    return through_mean + through_error * point.beams - dual_sum * tf.matmul(point.beams, belief.metric), dual_sum


def _weigh(belief: Belief, values: tf.Tensor) -> tf.Tensor:
    """`values` [batch, 1, KL] times each stream's weight."""
    return values if belief.weights is None else values * tf.linalg.matrix_transpose(belief.weights)


def _hold_each_antenna(belief: Belief, beams: tf.Tensor, start: Start) -> tf.Tensor:
    """With about as many streams as antennas, no change is harmless, and clipping may do better than balancing."""
    if belief.metric is not None:
        raise InputError("a per-antenna power limit needs a fully digital array")
    balanced, clipped = balance(belief, beams, start.inverse), clip(beams)
    ours, plain = (evaluate(belief, in_beamspace(belief, option)).objective for option in (balanced, clipped))
    return tf.where(ours > plain, balanced, clipped)


def balance(belief: Belief, beams: tf.Tensor, inverse: Inverse) -> tf.Tensor:
    """`beams` [batch, KL, 2N] at the ports, moved until every antenna sends its share.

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
    """`beams` [batch, KL, 2N] at the ports, with the antennas that are over their share scaled down to it."""
    return beams * tf.math.rsqrt(tf.maximum(antenna_load(beams), 1.0))


def antenna_load(beams: tf.Tensor) -> tf.Tensor:
    """[batch, 1, 2N]: each antenna's power over its share of 1/N, twice over, and above zero."""
    real, imaginary = split(tf.reduce_sum(beams * beams, axis=1, keepdims=True))
    load = (real + imaginary) * real.shape[-1] + 1e-12
    return join(load, load)
