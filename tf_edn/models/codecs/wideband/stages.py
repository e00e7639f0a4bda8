"""The stages of one pass. Each adds q · shape ⊙ (b aᵀ) / √(Σ cost |b aᵀ|²) to the grid.

A spatial vector a spans layers, polarisations and beams, and b spans the delays, so a small table of each gives
thousands of atoms. The context's shape bends them all towards the entries that are likely to matter.
"""

from collections.abc import Sequence

import keras
import numpy as np
import tensorflow as tf

from tf_edn.models.codecs.wideband.context import Head, Outlook, State, weight_of
from tf_edn.models.codecs.wideband.fields import StageBits
from tf_edn.models.codecs.wideband.frame import Frame
from tf_edn.ops.algebra import TINY, pack

# The tables are stored this much smaller than they are used, so that an optimizer moves them faster.
_TABLE_SCALE = 12.0
_SPARSEST = 1.5


class Pass(keras.layers.Layer):
    def __init__(
        self, frame: Frame, stages: Sequence[StageBits], units: int, earlier: int, rng: np.random.Generator
    ) -> None:
        super().__init__()
        self.bits, self.subbands = tuple(stages), frame.subbands
        self.head = Head(frame, units, earlier, rng)
        self.spatial = weight_of(self, _dense_to_sparse(2 ** stages[0].spatial, frame.layers * frame.ports, rng))
        self.delay_counts = tuple(2**stage.delay for stage in stages)
        self.delays = weight_of(self, _dense_to_sparse(sum(self.delay_counts), frame.subbands, rng))
        phases = np.exp(2j * np.pi * np.arange(2 ** stages[0].coefficient) / 2 ** stages[0].coefficient)
        self.coefficients = weight_of(self, np.tile(pack(phases[:, None]), (len(stages), 1, 1)))
        self.built = True

    def spatial_vectors(self) -> tf.Tensor:
        """[vectors, 2, L * N]."""
        return _TABLE_SCALE * self.spatial

    def delay_vectors(self) -> tf.Tensor:
        """Every stage's in turn, [vectors, 2, S]."""
        return _TABLE_SCALE * self.delays

    def add(self, outlook: Outlook, fields: tf.Tensor) -> State:
        """The state after the stages that int32 `fields` [users, 3 * stages] name."""
        stages, (_, options, _) = len(self.bits), self.coefficients.shape
        starts = [np.zeros(stages), np.cumsum([0, *self.delay_counts[:-1]]), options * np.arange(stages)]
        spatial, delay, coefficient = tf.unstack(
            tf.reshape(fields, [-1, stages, 3]) + np.array(starts, np.int32).T, axis=2
        )
        spatial, delay = tf.gather(self.spatial_vectors(), spatial), tf.gather(self.delay_vectors(), delay)
        energy = tf.reduce_sum(tf.matmul(moduli(delay), outlook.cost) * moduli(spatial), axis=2, keepdims=True)
        values = tf.gather(tf.reshape(self.coefficients, [-1, 2]), coefficient) * tf.math.rsqrt(energy + TINY)
        added = outer_sum(values, delay, spatial) * tf.concat([outlook.shape, outlook.shape], axis=1)
        return outlook.state._replace(grid=outlook.state.grid + added)


def moduli(vectors: tf.Tensor) -> tf.Tensor:
    """|entry|² [..., length] of complex `vectors` [..., 2, length]."""
    return tf.reduce_sum(vectors * vectors, axis=-2)


def outer_sum(values: tf.Tensor, delay: tf.Tensor, spatial: tf.Tensor) -> tf.Tensor:
    """Σ q b aᵀ as a grid, for `values` [users, stages, 2], `delay` [.., 2, S] and `spatial` [.., 2, L * N]."""
    _, stages, _, subbands = delay.shape
    # For the real and then the imaginary part of a: the real and imaginary parts of what it is multiplied by.
    embedding = np.array([[1, 0, 0, 1, 0, -1, 1, 0], [0, -1, 1, 0, -1, 0, 0, -1]], np.float32)
    turns = tf.reshape(tf.matmul(tf.reshape(values, [-1, 2]), embedding), [-1, stages, 4, 2])
    factors = tf.reshape(tf.matmul(turns, delay), [-1, 2 * stages, 2 * subbands])
    return tf.matmul(factors, tf.reshape(spatial, [-1, 2 * stages, spatial.shape[3]]), transpose_a=True)


def _dense_to_sparse(count: int, length: int, rng: np.random.Generator) -> np.ndarray:
    """Random complex vectors [count, 2, length]. Sparse ones find new paths, and dense ones refine many at once."""
    unevenness = _SPARSEST * rng.random((count, 1, 1))
    vectors = rng.normal(size=(count, 2, length)) * np.exp(unevenness * rng.normal(size=(count, 1, length)))
    return vectors * np.sqrt(length) / np.linalg.norm(vectors, axis=(1, 2), keepdims=True) / _TABLE_SCALE
