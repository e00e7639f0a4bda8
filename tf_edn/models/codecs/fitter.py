"""Gradient descent on a codec's own error, before the joint training."""

from collections.abc import Callable, Mapping

import keras
import numpy as np
import tensorflow as tf

_WARM_UP_STEPS = 30
_CLIP_NORM = 3.0


class Fitter:
    """Adam on a codec's weights, at a rate that falls to zero over the `steps`."""

    def __init__(self, codec: keras.layers.Layer, steps: int, learning_rate: float) -> None:
        self.codec = codec
        falling = keras.optimizers.schedules.PolynomialDecay(learning_rate, max(steps, 2 * _WARM_UP_STEPS), 0.0)
        self._rate = lambda step: falling(step) * tf.minimum(tf.cast(step + 1, tf.float32) / _WARM_UP_STEPS, 1.0)
        self._optimizer = keras.optimizers.Adam(beta_2=0.99)
        self._optimizer.build(codec.trainable_weights)

    @property
    def steps_taken(self) -> int:
        return int(self._optimizer.iterations)

    def state(self) -> dict[str, np.ndarray]:
        return {str(at): variable.numpy() for at, variable in enumerate(self._variables())}

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        for at, variable in enumerate(self._variables()):
            variable.assign(state[str(at)])

    def _variables(self) -> list[keras.Variable]:
        return [*self.codec.weights, *self._optimizer.variables]

    def stepper(self, objective: Callable[..., tuple[tf.Tensor, tf.Tensor]]) -> Callable[..., tf.Tensor]:
        """One step down `objective`, which takes the step's arguments and the tape, and gives a loss and figures."""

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
