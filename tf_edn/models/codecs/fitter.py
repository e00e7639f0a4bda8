"""Gradient descent on a codec's own error, before the joint training."""

import logging
from collections.abc import Callable, Sequence
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from tf_edn.progress import track
from tf_edn.runs.draft import read_draft, write_draft

_WARM_UP_STEPS = 30
_CLIP_NORM = 3.0
_STEPS_BETWEEN_DRAFTS = 100

# From a step's inputs and its tape to a loss and the errors.
Objective = Callable[..., tuple[tf.Tensor, tf.Tensor]]


class Fitter:
    """Adam on a codec's weights, at a rate that falls to zero over the `steps`.

    It goes on from the run's draft, if there is one. Every draw follows from `seed` and the step, so it then ends as
    one that never stopped. Drafts also keep the `notes`.
    """

    def __init__(self, codec: keras.layers.Layer, steps: int, learning_rate: float, rng: np.random.Generator) -> None:
        self.codec, self.seed = codec, int(rng.integers(2**63))
        falling = keras.optimizers.schedules.PolynomialDecay(learning_rate, max(steps, 2 * _WARM_UP_STEPS), 0.0)
        self._rate = lambda step: falling(step) * tf.minimum(tf.cast(step + 1, tf.float32) / _WARM_UP_STEPS, 1.0)
        self._optimizer = keras.optimizers.Adam(beta_2=0.99)
        self._optimizer.build(codec.trainable_weights)
        self._variables = {str(at): each for at, each in enumerate([*codec.weights, *self._optimizer.variables])}
        self.notes = dict(read_draft() or {})
        for name, variable in self._variables.items() if self.notes else ():
            variable.assign(self.notes.pop(name))

    def descend(self, objective: Objective, draw: Callable[[np.random.Generator], Sequence[Any]], end: int) -> None:
        """Take the steps up to `end`, each on the inputs that `draw` gives."""
        step = self._stepper(objective)
        for at in track(range(int(self._optimizer.iterations), end), "fitting the codec"):
            errors = step(*draw(np.random.default_rng([self.seed, at])))
            if (at + 1) % _STEPS_BETWEEN_DRAFTS == 0 or at + 1 == end:
                write_draft({name: variable.numpy() for name, variable in self._variables.items()} | self.notes)
                logging.getLogger(__name__).debug(f"step {at + 1}: errors {np.round(errors, 3)}")

    def _stepper(self, objective: Objective) -> Callable[..., tf.Tensor]:
        @tf.function(autograph=False)
        def step(*inputs: tf.Tensor) -> tf.Tensor:
            weights = self.codec.trainable_weights
            tensors = [weight.value for weight in weights]
            with tf.GradientTape() as tape:
                loss, figures = objective(*inputs, tape)
            gradients = tape.gradient(loss, tensors, unconnected_gradients=tf.UnconnectedGradients.ZERO)
            gradients, _ = tf.clip_by_global_norm([tf.convert_to_tensor(each) for each in gradients], _CLIP_NORM)
            self._optimizer.learning_rate.assign(self._rate(self._optimizer.iterations))
            self._optimizer.apply(gradients, weights)
            return figures

        return step
