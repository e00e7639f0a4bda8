"""The paper's unrolled gradient ascent, and what every rule for its steps shares."""

from collections.abc import Iterator
from itertools import islice

import tensorflow as tf

from tf_edn.config.paper import Paper
from tf_edn.models.paper.belief import Belief, Objective, objective_of
from tf_edn.models.parts import Ascent, Cell
from tf_edn.ops.algebra import matmul, stack_users, unstack_users
from tf_edn.ops.power import project
from tf_edn.ops.rate import sum_rate_gradient

TINY = 1e-20


class UnrolledAscent(Ascent):
    """A rule supplies `_steps`, which keep to the objective's own measure of power."""

    def __init__(self, settings: Paper) -> None:
        super().__init__()
        self.step = settings.ascent_step
        self.train_steps, self.inference_steps = settings.train_steps, settings.inference_steps

    def call(self, start: tf.Tensor, belief: Belief | tf.Tensor, cell: Cell, steps: int) -> tf.Tensor:
        """`start` at unit power is [batch, K, M, 2N], and so is `belief` where it is an exact channel."""
        return next(islice(self.path(start, belief, cell), steps, None))

    def path(self, start: tf.Tensor, belief: Belief | tf.Tensor, cell: Cell) -> Iterator[tf.Tensor]:
        """W₀, W₁, ... without end."""
        yield start
        objective = objective_of(belief, cell)
        for beams in self._steps(normalised(start, objective.metric), objective):
            yield beams if cell.analog is None else project(beams, cell.analog)

    def _steps(self, beams: tf.Tensor, objective: Objective) -> Iterator[tf.Tensor]:
        raise NotImplementedError


class GradientAscent(UnrolledAscent):
    """W ← W + η ∇ R(Ĥ, W / ‖AW‖), rescaled to ‖AW‖ = 1 after each step."""

    def _steps(self, beams: tf.Tensor, objective: Objective) -> Iterator[tf.Tensor]:
        while True:
            beams = normalised(beams + self.step * gradient_of(objective, beams), objective.metric)
            yield beams


class UnprojectedAscent(UnrolledAscent):
    """W ← W + η ∇ R(Ĥ, W), as the paper writes it. Nothing holds it to the power limit."""

    def path(self, start: tf.Tensor, belief: Belief | tf.Tensor, cell: Cell) -> Iterator[tf.Tensor]:
        beams, channel = start, objective_of(belief, cell).channel
        while True:
            yield beams
            beams += self.step * sum_rate_gradient(channel, beams)


def gradient_of(objective: Objective, beams: tf.Tensor) -> tf.Tensor:
    """At Wᴴ P W = 1 it is G - ⟨G, W⟩ P W, where G is the sum rate's plain gradient.

    Following G and rescaling would settle away from the optimum whenever P is not the identity.
    """
    gradient = sum_rate_gradient(objective.channel, beams)
    return gradient - dot(gradient, beams) * outward(beams, objective.metric)


def normalised(beams: tf.Tensor, metric: tf.Tensor | None) -> tf.Tensor:
    """Scaled to Wᴴ P W = 1. All-zero beams stay zero."""
    return beams * tf.math.rsqrt(tf.abs(dot(beams, outward(beams, metric))) + TINY)


def outward(beams: tf.Tensor, metric: tf.Tensor | None) -> tf.Tensor:
    """P W: the direction in which the power grows."""
    return beams if metric is None else unstack_users(matmul(stack_users(beams), metric), beams)


def dot(a: tf.Tensor, b: tf.Tensor) -> tf.Tensor:
    """Re ⟨a, b⟩ of each drop, [batch, 1, 1, 1]."""
    return tf.reduce_sum(a * b, axis=[1, 2, 3], keepdims=True)
