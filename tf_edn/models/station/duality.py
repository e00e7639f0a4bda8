"""Beams from dual variables, and the powers that they bring each stream.

Every stationary point of the weighted sum rate has beams of the form Ĥ M⁻¹, if a stream's own error is counted as
interference, where

    M = AᴴA + Σ_j λ_j (ĥ_jᴴ ĥ_j + diag v_j)

The dual variable λ_j is stream j's power in the equivalent uplink: how fast its weighted rate falls with its
interference. So the base station need only choose two numbers for each stream, its power p_j and λ_j, and each kind
sums to 1. M⁻¹ also preconditions the ascent.
"""

from typing import NamedTuple

import tensorflow as tf

from tf_edn.models.station.belief import Belief, beam_power, receive
from tf_edn.ops.algebra import squared_norm
from tf_edn.ops.newton_schulz import loaded_inverse

# Two RF chains may point the same way. This bounds the digital weights that tell them apart.
_ANALOG_RIDGE = 0.02


class Inverse(NamedTuple):
    """M⁻¹ = D⁻¹ - spreadᵀ core spread, where D = AᴴA + Σ_j λ_j diag v_j and spread = Ĥ D⁻¹."""

    background: tf.Tensor  # D⁻¹: its diagonal [batch, 1, 2N] in a digital array, and otherwise [batch, 2N, 2N]
    spread: tf.Tensor  # [batch, 2KL, 2N]
    core: tf.Tensor  # [batch, 2KL, 2KL]: (Λ⁻¹ + Ĥ D⁻¹ Ĥᴴ)⁻¹


def solve(belief: Belief, dual: tf.Tensor, steps: int) -> tuple[tf.Tensor, Inverse]:
    """Beams [batch, KL, 2N] of any length for a `dual` [batch, KL, 1] that sums to 1, and M⁻¹.

    M itself is too ill-conditioned for float32 in a hybrid array. Woodbury's identity splits it into two that are not.
    """
    background = _invert_background(belief, tf.matmul(dual, belief.variance, transpose_a=True), steps)
    spread = _times(belief.embedded, background)
    gram = tf.matmul(spread, belief.embedded, transpose_b=True)
    core = loaded_inverse(gram, 1 / (tf.concat([dual, dual], axis=1) + 1e-9), steps)
    return tf.matmul(tf.split(core, 2, axis=1)[0], spread), Inverse(background, spread, core)


def precondition(rows: tf.Tensor, inverse: Inverse) -> tf.Tensor:
    """`rows` [batch, KL, 2N] times M⁻¹."""
    along = tf.matmul(tf.matmul(rows, inverse.spread, transpose_b=True), inverse.core)
    return _times(rows, inverse.background) - tf.matmul(along, inverse.spread)


def _invert_background(belief: Belief, loading: tf.Tensor, steps: int) -> tf.Tensor:
    if belief.metric is None:
        return 1 / (1 + loading)
    return loaded_inverse(belief.metric, tf.linalg.matrix_transpose(loading) + _ANALOG_RIDGE, steps)


def _times(rows: tf.Tensor, background: tf.Tensor) -> tf.Tensor:
    return rows * background if background.shape[1] == 1 else tf.matmul(rows, background)


class Beams(NamedTuple):
    """The beams for some dual variables, and what they would bring each stream."""

    beams: tf.Tensor  # [batch, KL, 2N], of any length
    power: tf.Tensor  # [batch, KL, 1]: theirs, at that length
    amplitude: tf.Tensor  # [batch, beam, 2KL]: through Ĥ, at that length
    gains: tf.Tensor  # [batch, beam, KL]: the expected power received, at unit length
    gain: tf.Tensor  # [batch, KL, 1]: each stream's from its own beam
    coupling: tf.Tensor  # [batch, beam, KL]: the others, plus 1. The powers sum to 1, so that is the noise
    inverse: Inverse


class Load(NamedTuple):
    """What the streams get at some powers."""

    interference: tf.Tensor  # with the noise
    received: tf.Tensor
    dual: tf.Tensor  # how fast a stream's weighted rate falls with its interference
    cost: tf.Tensor  # what a stream's power costs the others, over its own weight


def beams_for(belief: Belief, dual: tf.Tensor, inverse_steps: int) -> Beams:
    beams, inverse = solve(belief, dual, inverse_steps)
    power = beam_power(belief, beams, axes=1)
    gains, amplitude = receive(belief, beams)
    gains /= power
    own = gains * belief.identity
    return Beams(beams, power, amplitude, gains, tf.reduce_sum(own, axis=2, keepdims=True), gains - own + 1, inverse)


def load(belief: Belief, found: Beams, power: tf.Tensor) -> Load:
    """At a stationary point of the weighted rate, gain / received = cost for every stream that has power."""
    interference = tf.matmul(found.coupling, power, transpose_a=True)
    signal = found.gain * power
    received = interference + signal
    dual = signal / (interference * received)
    if belief.weights is None:
        return Load(interference, received, dual, tf.matmul(found.coupling, dual))
    dual *= belief.weights
    return Load(interference, received, dual, tf.matmul(found.coupling, dual) / belief.weights)


def initial_figures(belief: Belief) -> dict[str, tf.Tensor]:
    """What can be told before there are any beams. Overlap is how many streams share a stream's directions."""
    gain = squared_norm(belief.mean, keepdims=True)
    spectrum, share = belief.mean * belief.mean + belief.variance, 1 / (gain + 1e-9)
    return {
        "gain": gain,
        "interference": 1 + tf.reduce_mean(belief.variance, axis=2, keepdims=True),
        "overlap": share * tf.matmul(spectrum, tf.matmul(share, spectrum, transpose_a=True), transpose_b=True),
    }


def round_figures(belief: Belief, found: Beams, power: tf.Tensor, dual: tf.Tensor) -> dict[str, tf.Tensor]:
    """What each stream gets from the beams that were `found` for `dual`, and what its `power` costs."""
    return load(belief, found, power)._asdict() | {"power": power, "dual": dual, "gain": found.gain}
