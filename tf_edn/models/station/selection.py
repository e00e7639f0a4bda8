"""User selection: which streams get no power, when the array cannot serve them all well."""

from collections.abc import Callable
from typing import Any

import tensorflow as tf

from tf_edn.models.station.belief import Belief
from tf_edn.models.station.duality import beams_for, load
from tf_edn.ops.algebra import split

# Well above rounding, and far below any difference that matters to the rate.
_TIE_BREAK = 1e-5
# Unequal weights settle in about half the rounds that an overloaded cell takes.
_WEIGHTS_EFFORT = 0.5
_POWER_STEPS = 3
_LARGEST_EXPONENT = 3.0


def too_correlated(belief: Belief, gain: tf.Tensor, interference: tf.Tensor) -> tf.Tensor:
    """[batch, KL, 1]: 1 for a stream so like a better one that the two would get less than that one alone.

    Two streams at an angle θ keep sin²θ of their SINR s when they are separated. That is worth it if
    (1 + s sin²θ)² > 1 + s, or about when sin²θ > 1 / √(s + 4). Rounds alone would never part two equal
    streams, as they treat both alike. Here the earlier one wins. `gain` and `interference` are [batch, KL, 1].
    """
    real, imaginary = split(tf.square(tf.matmul(belief.mean, belief.embedded, transpose_b=True)))
    sinr = gain / (interference * _streams(belief))
    bound = (gain - gain / tf.sqrt(sinr + 4)) * tf.linalg.matrix_transpose(gain)
    merit = sinr if belief.weights is None else belief.weights * tf.math.log(1 + sinr)
    merit *= 1 - _TIE_BREAK * belief.position
    yields = tf.minimum(real + imaginary - bound, tf.linalg.matrix_transpose(merit) - merit)
    # Against itself a stream has no more merit, so the largest of these is never below zero.
    return tf.sign(tf.reduce_max(yields, axis=2, keepdims=True))


def rounds_needed(belief: Belief, usual_streams: int, most: int) -> tf.Tensor:
    """[batch, 1, 1], up to `most`: above 0 for more than the `usual_streams`, or for unequal weights."""
    for_overload = most - most * usual_streams / _streams(belief)
    if belief.weights is None:
        return for_overload
    spread = tf.reduce_sum((1 - belief.weights) * belief.active, axis=1, keepdims=True) / _streams(belief)
    return tf.maximum(for_overload, most * _WEIGHTS_EFFORT * spread)


def select(
    belief: Belief, power: tf.Tensor, dual: tf.Tensor, rounds: tf.Tensor, inverse_steps: int
) -> tuple[tf.Tensor, tf.Tensor]:
    """`power` and `dual` [batch, KL, 1] after each drop's own number of `rounds` [batch, 1, 1].

    A fraction of a round goes that share of the way, so a drop's result is continuous in its weights, and does not
    depend on the other drops. A batch that needs no round pays only for finding that out.
    """
    belief = tf.nest.map_structure(lambda x: x if x is None else tf.stop_gradient(x), belief)
    rounds = tf.stop_gradient(rounds)
    needed = tf.reduce_max(rounds)

    def advance(done: tf.Tensor, power: tf.Tensor, dual: tf.Tensor) -> tuple[tf.Tensor, ...]:
        share = tf.clip_by_value(rounds - done, 0, 1)
        moved = zip((power, dual), _settle(belief, power, dual, inverse_steps), strict=True)
        return done + 1, *(tf.ensure_shape(share * new + (1 - share) * old, old.shape) for old, new in moved)

    first = tf.constant(0.0), tf.stop_gradient(power), tf.stop_gradient(dual)
    _, *last = tf.while_loop(lambda done, *_: done < needed, advance, first)
    return _pass_unchanged(power, tf.stop_gradient(last[0])), _pass_unchanged(dual, tf.stop_gradient(last[1]))


def _streams(belief: Belief) -> tf.Tensor:
    """[batch, 1, 1]: how many ask to be served, and at least 1."""
    return tf.maximum(tf.reduce_sum(belief.active, axis=1, keepdims=True), 1.0)


@tf.custom_gradient
def _pass_unchanged(before: tf.Tensor, after: tf.Tensor) -> tuple[tf.Tensor, Callable[..., Any]]:
    """`after`, with a gradient that reaches `before` wherever the two are the same."""
    return tf.identity(after), lambda upstream: (upstream * tf.cast(before == after, tf.float32), None)


def _settle(belief: Belief, power: tf.Tensor, dual: tf.Tensor, inverse_steps: int) -> tuple[tf.Tensor, tf.Tensor]:
    """One round towards a stationary point, with nothing learned, so it holds for any number of streams."""
    found = beams_for(belief, dual, inverse_steps)
    now = load(belief, found, power)
    for _ in range(_POWER_STEPS):
        # Water-filling moves a stream by 1 + 1 / SINR times its surplus, so the weak ones fade fastest.
        surplus = tf.math.log(found.gain / (now.received * now.cost + 1e-20) + 1e-20)
        exponent = tf.minimum(now.received / (found.gain * power + 1e-20), _LARGEST_EXPONENT)
        power = tf.nn.softmax(tf.math.log(power + 1e-9) + exponent * surplus, axis=1)
        now = load(belief, found, power)
    return power, now.dual / (tf.reduce_sum(now.dual, axis=1, keepdims=True) + 1e-30)
