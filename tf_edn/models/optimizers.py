"""The EDN's optimizers, each with the weights that it may change."""

from collections import defaultdict
from collections.abc import Callable, Sequence

import keras
import tensorflow as tf

from tf_edn.config.section import Schedule

Figures = dict[str, tf.Tensor]


class Phase:
    """An optimizer that takes `repeats` steps on each of `batches` batches, at a rate that falls as a cosine."""

    def __init__(
        self, weights: Sequence[keras.Variable], schedule: Schedule, learning_rate: float, repeats: int, batches: int
    ) -> None:
        self.weights = list(weights)
        self.repeats = repeats
        self.clip_norm = schedule.clip_norm
        decay = keras.optimizers.schedules.CosineDecay(
            learning_rate, max(1, repeats * batches), alpha=schedule.final_learning_share
        )
        self.optimizer = {"adam": keras.optimizers.Adam, "sgd": keras.optimizers.SGD}[schedule.optimizer](decay)
        self.optimizer.build(self.weights)

    def slots(self) -> dict[str, list[keras.Variable]]:
        """What the optimizer keeps for each of the `weights`, such as its "momentum"."""
        slots = defaultdict(list)
        for variable in self.optimizer.variables[1:]:
            slots[variable.name.rpartition("_")[2]].append(variable)
        return slots

    def descend(self, objective: Callable[[], Figures]) -> Figures:
        """One step down the "loss" among the figures that `objective` computes."""
        with tf.GradientTape(watch_accessed_variables=False) as tape:
            tensors = [weight.value for weight in self.weights]
            tape.watch(tensors)
            figures = objective()
        if self.weights:
            gradients = tape.gradient(figures["loss"], tensors, unconnected_gradients=tf.UnconnectedGradients.ZERO)
            gradients, _ = tf.clip_by_global_norm([tf.convert_to_tensor(g) for g in gradients], self.clip_norm)
            # The optimizer sums over replicas.
            replicas = tf.distribute.get_strategy().num_replicas_in_sync
            self.optimizer.apply([gradient / replicas for gradient in gradients], self.weights)
        return figures
