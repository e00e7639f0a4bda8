"""The weights that both ends of the link share for one size of layer.

A layer's direction is anchor ⊙ (1/√N + Σ_t s_t q_t d_t). The anchor is a vector of phases that turns the
strongest beam to broadside, so that the stages need only describe what lies around it. Stage t adds an
atom d_t times a coefficient q_t. Each coefficient also sets the scale of the stages after it,
s_(t+1) = s_t·exp(step), so that one codebook fits channels with few paths and with many.
"""

from typing import NamedTuple

import keras
import numpy as np
import tensorflow as tf

from tf_edn.models.structured.plan import Plan
from tf_edn.ops.algebra import join


class Stage(NamedTuple):
    atoms: tf.Tensor  # [atoms, 2N], of unit norm
    coefficients: tf.Tensor  # [coefficients, 3]: the real part, the imaginary part and the step


class Codebook(keras.layers.Layer):
    def __init__(self, plan: Plan, ports: int, hidden: int, level_error_weight: float = 1.0) -> None:
        super().__init__()
        self.plan = plan
        self.atom_counts = tuple(2**bits for bits in plan.atoms)
        self.coefficient_counts = tuple(2**bits for bits in plan.coefficients)
        self.phases = self.add_weight(shape=(2**plan.anchor, ports), initializer="random_normal")
        self.atoms = self.add_weight(shape=(sum(self.atom_counts), 2 * ports), initializer="random_normal")
        self.coefficients = self.add_weight(shape=(sum(self.coefficient_counts), 3), initializer="random_normal")
        # The logarithms of a layer's power along its coded direction, and of the rest relative to that.
        self.levels = self.add_weight(shape=(2**plan.level, 2), initializer="zeros", trainable=False)
        self.level_weights = np.array([1, level_error_weight], np.float32)
        self.level_embedding = self.add_weight(shape=(2**plan.level, hidden), initializer="zeros")
        self.built = True

    def anchors(self) -> tf.Tensor:
        """[anchors, 2N], with entries of unit modulus."""
        return join(tf.cos(self.phases), tf.sin(self.phases))

    def unit_atoms(self) -> tf.Tensor:
        """Every stage's atoms in turn, [atoms, 2N]."""
        return tf.math.l2_normalize(self.atoms, axis=-1)

    def stages(self) -> list[Stage]:
        if not self.plan.stages:
            return []
        atoms = tf.split(self.unit_atoms(), list(self.atom_counts))
        return list(map(Stage, atoms, tf.split(self.coefficients, list(self.coefficient_counts))))


def broadside(ports: int) -> np.ndarray:
    """The unit vector [2N] that an anchor stands for in its own frame."""
    return np.repeat(np.array([ports**-0.5, 0], np.float32), ports)
