"""Fitting the codec by gradient descent on its error, with the encoder's choices held fixed in each step."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeVar

import keras
import numpy as np
import tensorflow as tf

from tf_edn.models.wideband import alignment
from tf_edn.models.wideband.choice import choose
from tf_edn.models.wideband.codec import Codec
from tf_edn.models.wideband.search import as_emphasis, start_paths
from tf_edn.models.wideband.target import target_of

Nest = TypeVar("Nest")

_WARM_UP_STEPS = 30
_CLIP_NORM = 3.0
# No report ends after most passes, but their errors guide the early steps of a long chain.
_PASSING_WEIGHT = 0.3


class Group(NamedTuple):
    """Users who stop at the same depth. A short report is a prefix of a long one, so they serve several budgets."""

    users: int
    ends: tuple[int, ...]  # the depths of those budgets


class Fitter:
    """Adam on a codec's weights, at a rate that falls to zero over the `steps`."""

    def __init__(self, codec: Codec, steps: int, learning_rate: float) -> None:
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

    def stepper(self, groups: Sequence[Group], width: int) -> Callable[[np.ndarray, np.ndarray], tf.Tensor]:
        """A function that takes one step on `estimate` [users, F, M, 2N] with each user's `emphasis` [users].

        The `groups` come deepest first. It returns their mean errors at their ends.
        """

        @tf.function(autograph=False)
        def step(estimate: tf.Tensor, emphasis: tf.Tensor) -> tf.Tensor:
            weights = self.codec.trainable_weights
            tensors = [weight.value for weight in weights]
            with tf.GradientTape() as tape:
                loss, errors = _loss(self.codec, estimate, as_emphasis(emphasis), groups, width, tape)
            gradients = tape.gradient(loss, tensors, unconnected_gradients=tf.UnconnectedGradients.ZERO)
            gradients, _ = tf.clip_by_global_norm([tf.convert_to_tensor(each) for each in gradients], _CLIP_NORM)
            self._optimizer.learning_rate.assign(self._rate(self._optimizer.iterations))
            self._optimizer.apply(gradients, weights)
            return errors

        return step


def _loss(
    codec: Codec, estimate: tf.Tensor, emphasis: tf.Tensor, groups: Sequence[Group], width: int, tape: tf.GradientTape
) -> tuple[tf.Tensor, tf.Tensor]:
    """One path for each user goes from pass to pass, and a group leaves the batch at its last end."""
    frame = codec.frame
    with tape.stop_recording():
        paths = start_paths(codec, target_of(estimate, frame, emphasis).rows, emphasis, 1)
    state, target = codec.open(paths.fields[:, 1], emphasis), paths.target
    loss, at_ends = 0.0, []
    for depth in range(max(groups[0].ends) + 1):
        outlook = codec.look(depth, state, emphasis)
        layers = frame.to_layers(outlook.state.grid)
        errors = tf.split(alignment.error(layers, target), [group.users for group in groups])
        for group, error in zip(groups, errors, strict=True):
            # Halfway between the mean error, which SGCS counts, and its logarithm, which the rate follows.
            mean = tf.stop_gradient(tf.reduce_mean(error))
            weight = 1.0 if depth in group.ends else _PASSING_WEIGHT
            loss += weight * 2 * tf.reduce_mean(tf.math.log(tf.abs(error) + tf.abs(mean) + 1e-4))
            at_ends += [mean] * (depth in group.ends)
        groups = [group for group in groups if max(group.ends) > depth]
        if not groups:
            break
        users = sum(group.users for group in groups)
        outlook, layers, target, emphasis = _first(users, (outlook, layers, target, emphasis))
        with tape.stop_recording():
            chosen = choose(codec.passes[depth], frame, outlook, alignment.align(layers, target), 1, width, 1)
        state = codec.passes[depth].add(outlook, chosen.fields)
    return loss, tf.stack(at_ends)


def _first(users: int, tensors: Nest) -> Nest:
    return tf.nest.map_structure(lambda part: part if part.shape[0] == users else part[:users], tensors)
