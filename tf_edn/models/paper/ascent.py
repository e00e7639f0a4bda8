"""The paper's unrolled gradient ascent, kept at the power limit."""

import tensorflow as tf

from tf_edn.config.paper import Paper
from tf_edn.models.parts import Ascent, Cell
from tf_edn.ops.algebra import adjoint, matmul, stack_users, unstack_users
from tf_edn.ops.power import project
from tf_edn.ops.rate import sum_rate_gradient


class GradientAscent(Ascent):
    """W ← W + η ∇ R(Ĥ, W / ‖AW‖), rescaled to ‖AW‖ = 1 after each step.

    At unit power that gradient is G - ⟨G, W⟩ AᴴA W, where G is the plain one. Following G and rescaling
    would settle away from the optimum whenever the analog matrix A is not orthogonal.
    """

    def __init__(self, settings: Paper) -> None:
        super().__init__()
        self.step = settings.ascent_step
        self.train_steps, self.inference_steps = settings.train_steps, settings.inference_steps

    def call(self, start: tf.Tensor, belief: tf.Tensor, cell: Cell, steps: int) -> tf.Tensor:
        """`start` at unit power and the channel `belief` are [batch, K, M, 2N]."""
        # A user with no channel and no beam has no gradient, and so stays unserved.
        channel = belief * cell.served[:, :, None, None]
        gram = None if cell.analog is None else matmul(adjoint(cell.analog), cell.analog)
        beams = start
        for _ in range(steps):
            gradient = sum_rate_gradient(channel, beams)
            outward = beams if gram is None else unstack_users(matmul(stack_users(beams), gram), beams)
            gradient -= tf.reduce_sum(gradient * beams, axis=[1, 2, 3], keepdims=True) * outward
            beams = project(beams + self.step * gradient, cell.analog)
        return beams
