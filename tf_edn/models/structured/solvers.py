"""The beams Ĥ M⁻¹, where M = AᴴA + Σ_j λ_j (ĥ_jᴴ ĥ_j + diag v_j).

Every stationary point of the sum rate has beams of this form, if a stream's own error is counted as
interference. λ_j is the price that stream j puts on interference. M⁻¹ also preconditions the ascent.
"""

from typing import NamedTuple

import tensorflow as tf

from tf_edn.models.structured.belief import Belief
from tf_edn.ops.newton_schulz import loaded_inverse

# Two RF chains may point the same way. This bounds the digital weights that tell them apart.
_ANALOG_RIDGE = 0.02


class Inverse(NamedTuple):
    """M⁻¹ = D⁻¹ - spreadᵀ core spread, where D = AᴴA + Σ_j λ_j diag v_j and spread = Ĥ D⁻¹."""

    background: tf.Tensor  # D⁻¹: its diagonal [batch, 1, 2N] in a digital array, and otherwise [batch, 2N, 2N]
    spread: tf.Tensor  # [batch, 2S, 2N]
    core: tf.Tensor  # [batch, 2S, 2S]: (Λ⁻¹ + Ĥ D⁻¹ Ĥᴴ)⁻¹


def solve(belief: Belief, price: tf.Tensor, steps: int) -> tuple[tf.Tensor, Inverse]:
    """Beams [batch, S, 2N] of any length for a `price` [batch, S, 1] that sums to 1, and M⁻¹.

    M itself is too ill-conditioned for float32 in a hybrid array. Woodbury's identity splits it into two that are not.
    """
    background = _invert_background(belief, tf.matmul(price, belief.variance, transpose_a=True), steps)
    spread = _times(belief.embedded, background)
    gram = tf.matmul(spread, belief.embedded, transpose_b=True)
    core = loaded_inverse(gram, 1 / (tf.concat([price, price], axis=1) + 1e-9), steps)
    return tf.matmul(tf.split(core, 2, axis=1)[0], spread), Inverse(background, spread, core)


def precondition(rows: tf.Tensor, inverse: Inverse) -> tf.Tensor:
    """`rows` [batch, S, 2N] times M⁻¹."""
    along = tf.matmul(tf.matmul(rows, inverse.spread, transpose_b=True), inverse.core)
    return _times(rows, inverse.background) - tf.matmul(along, inverse.spread)


def _invert_background(belief: Belief, loading: tf.Tensor, steps: int) -> tf.Tensor:
    if belief.metric is None:
        return 1 / (1 + loading)
    return loaded_inverse(belief.metric, tf.linalg.matrix_transpose(loading) + _ANALOG_RIDGE, steps)


def _times(rows: tf.Tensor, background: tf.Tensor) -> tf.Tensor:
    return rows * background if background.shape[1] == 1 else tf.matmul(rows, background)
