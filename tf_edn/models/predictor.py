"""The user's channel predictor: linear prediction, refitted to the user's own history at every measurement.

Each ray turns by its own Doppler shift, so a window of a few measurements x determines the one that follows it:

    x(t + h) ≈ Σᵢ cᵢ · (what came h after window i),   where   Σᵢ cᵢ · (window i) ≈ the newest window

A vector x runs over the band and one polarisation's ports, so rays are told apart by delay and angle as well as by
Doppler. Each polarisation at each end sees the same rays with other gains, and so gives windows of its own. Reversing
time, band and ports and conjugating leaves every ray as it is, which doubles them again (forward-backward prediction).
The fit needs only inner products, so its cost hardly depends on the band. It has no weights to train.

Time is counted in measurement periods. Complex values are packed as in `ops.algebra`.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from tf_edn.config.system import System
from tf_edn.ops.algebra import (
    conjugate,
    embed,
    inner,
    join,
    matmul,
    multiply,
    split,
    squared_norm,
    times_j,
)
from tf_edn.ops.newton_schulz import inverse_factors, loaded_inverse

HISTORY, WINDOW = 26, 4
# Where each window starts. The oldest is left out, as nothing is known of what came before it.
_STARTS = np.arange(1, HISTORY - WINDOW + 1, dtype=np.float32)
_FEWEST_WINDOWS, _SOLVER_STEPS = 3, 8
# A forecast with more than this times the last measurement's power is mixed with that measurement.
_STRONGEST = 1.5
# A second forecast, this many periods after the first, gives the slope.
_LATER = 0.25
_SINC_WIDTH = 4.0
# The lags and the bins of the Doppler spectrum.
_LAGS, _BINS = 12, 32
# With this share of the mean spectrum at its edge, half of a horizon's fraction is given up.
_ALIASED = 0.1
# A slow channel's drift is read over this many periods.
_LONG_LAG = 6
# The least weight of a new value in a running mean.
_NEW_SHARE = 0.25
# The squared phase error that a forecast's relative error can explain, and the most that any does. Random jumps give 2.
_PHASE_ERROR, _MOST_PHASE_ERROR = 0.5, 0.9
_TINY = 1e-20


class State(NamedTuple):
    """All zeros before the first measurement. A measurement is P vectors of F · n complex values, as 2P planes."""

    history: tf.Tensor  # [HISTORY · 2P, F, n], oldest first, one period apart, without the oscillator's phase
    gram: tf.Tensor  # [4, HISTORY · P, HISTORY · P]: its products with itself and with its mirror, real and imaginary
    forecast: tf.Tensor  # [2 · 2P, F, n]: the next measurement, and one a little later
    correlation: tf.Tensor  # [lags, 2]: the running autocorrelation
    phase: tf.Tensor  # [1, 2]: the oscillator's
    surprise: tf.Tensor  # [1, 2]: the running squares of the forecast's phase error and of its relative error
    losses: tf.Tensor  # [3]: the running shares of power that the forecast and two earlier measurements miss
    count: tf.Tensor  # [1]: the measurements in the history


class Prediction(NamedTuple):
    channel: tf.Tensor  # [1, F, M, N, 2]
    error: tf.Tensor  # [1]: the share of a measurement's power that lies along no row of its forecast
    drift: tf.Tensor  # [1]: that share for an unpredicted channel is about `drift` · (periods since)², while small


class Predictor:
    def __init__(self, system: System) -> None:
        self.antennas, self.ports, self.noise = system.user_antennas, system.ports, system.estimation_error
        self.polarisations = (2 - self.antennas % 2, system.array.polarisations)
        self.vectors = int(np.prod(self.polarisations))
        self.width = self.antennas * self.ports // self.vectors

    def state_shapes(self, samples: int | None = None) -> State:
        planes, order = 2 * self.vectors, HISTORY * self.vectors
        measurements = [(count * planes, samples, self.width) for count in (HISTORY, 2)]
        return State(measurements[0], (4, order, order), measurements[1], (_LAGS, 2), (1, 2), (1, 2), (3,), (1,))

    def __call__(
        self, state: State, channel: tf.Tensor, measured: tf.Tensor, late: tf.Tensor, ahead: tf.Tensor | None = None
    ) -> tuple[State, Prediction]:
        """Move on by one period, and predict `ahead` [1] periods past it. Without `ahead`, only hold the measurement.

        `channel` [1, F, M, N, 2] was measured `late` [1] periods after it was due. Where `measured` [1] is 0 and not 1,
        the forecast stands in for it.
        """
        due, later = tf.split(_rows(state.forecast), 2)
        expected = due + late / _LATER * (later - due)
        state, new = _without_common_phase(state, self._to_vectors(channel), expected, measured)
        new = due + measured * (new - expected)
        state, error, drift = self._track_losses(state, new, measured)
        state = self._append(state, new)
        correlation = state.correlation / (state.correlation[:1, :1] + _TINY)
        held = tf.tile(multiply(_unit(correlation[1:2] + 1e-6), new), [3, 1])
        rows = held if ahead is None else self._predict(state, correlation, held, ahead)
        forecast, predicted = tf.split(rows, [2 * self.vectors, self.vectors])
        return state._replace(forecast=self._planes(forecast)), Prediction(self._to_channel(predicted), error, drift)

    def _track_losses(self, state: State, new: tf.Tensor, measured: tf.Tensor) -> tuple[State, tf.Tensor, tf.Tensor]:
        planes, (receivers, senders) = 2 * self.vectors, self.polarisations
        starts = [(HISTORY - lag) * planes for lag in (1, _LONG_LAG)]
        guesses = [state.forecast[:planes, ::4], *(state.history[at : at + planes, ::4] for at in starts)]
        truth = self._planes(new)[:, ::4]
        pairs = tf.concat([part for guess in guesses for part in (guess, truth)], axis=0)
        pairs = tf.transpose(tf.reshape(pairs, [6 * receivers, senders, 2, -1, self.width]), [3, 0, 2, 1, 4])
        rows = tf.reshape(pairs, [-1, 2 * receivers, 2 * senders * self.width])
        for _ in range(receivers):  # Gram-Schmidt leaves what lies along no row of the guess
            pivot = _unit(rows[:, :1])
            rows = rows[:, 1:] - matmul(inner(rows[:, 1:], pivot), pivot)
        missed = tf.reduce_sum(tf.reshape(squared_norm(rows, axes=2), [-1, 3]), 0) / (squared_norm(truth, 3) + _TINY)
        share = measured * _new_share(state.count - np.array([0, 0, _LONG_LAG - 1], np.float32))
        losses = state.losses + share * (missed - state.losses)
        forecast, short, long = tf.split(losses, 3)
        noise = self.noise / (2 * tf.reduce_mean(new * new) + _TINY)
        # Noise adds alike to both lags, but a fast channel has lost all that it can before the long one.
        drift = tf.maximum((long - short) / (_LONG_LAG**2 - 1), short - 3 * noise)
        return state._replace(losses=losses), tf.nn.relu(forecast - noise), tf.nn.relu(drift)

    def _append(self, state: State, new: tf.Tensor) -> State:
        vectors = self.vectors
        history = tf.concat([state.history[2 * vectors :], self._planes(new)], axis=0)
        products = tf.matmul(_rows(history), tf.concat([embed(new), embed(_mirror(new))], axis=0), transpose_b=True)
        columns = tf.transpose(tf.reshape(products, [-1, 4, vectors]), [1, 0, 2])
        rows = tf.linalg.matrix_transpose(columns) * np.array([1, -1, 1, 1], np.float32)[:, None, None]
        gram = tf.concat([tf.concat([state.gram[:, vectors:, vectors:], columns[:, :-vectors]], 2), rows], 1)
        lags = np.einsum("lt,ij->litj", np.eye(HISTORY)[::-1][:_LAGS], np.eye(vectors)).reshape(_LAGS, -1)
        correlation = tf.matmul(np.float32(lags), tf.reshape(rows[:2], [2, -1]), transpose_b=True)
        correlation += (1 - 1 / HISTORY) * state.correlation
        count = tf.minimum(state.count + 1, HISTORY)
        return state._replace(history=history, gram=gram, correlation=correlation, count=count)

    def _predict(self, state: State, correlation: tf.Tensor, held: tf.Tensor, ahead: tf.Tensor) -> tf.Tensor:
        """The vectors [3P, 2 · F · n] of the two forecasts and of `ahead`. `held` repeats the last measurement."""
        vectors = self.vectors
        centre, aliased = _doppler_centre(correlation)
        # A window needs that much history on both sides.
        ahead = tf.minimum(ahead, tf.maximum((state.count - WINDOW - 5) / 2, 1 + _LATER))
        # Between whole periods an aliased Doppler shift turns the wrong way, and far ahead a fraction matters little.
        ahead += tf.maximum(aliased, tf.cast(ahead > 2, tf.float32)) * (tf.floor(ahead + 0.5) - ahead)
        reach = tf.maximum(ahead, 1.0) - 0.01
        used = tf.cast(_STARTS - reach > HISTORY - state.count, tf.float32)
        used *= tf.cast(np.array([*_STARTS[:-1], 0], np.float32) + reach < HISTORY - WINDOW + 1, tf.float32)

        # For each of three horizons, the weights of the history and of the first horizon's result.
        horizons = tf.concat([np.array([1, 1 + _LATER], np.float32), ahead], axis=0)
        weights = matmul(self._fit(state.gram, used), _interpolation(horizons, centre))
        weights = tf.transpose(tf.reshape(weights, [2 * vectors, vectors, 6, -1]), [0, 2, 3, 1])
        weights = tf.transpose(tf.reshape(weights, [2, vectors * 2, 3, -1]), [0, 2, 1, 3])
        known = tf.matmul(tf.reshape(weights[..., :-vectors], [12 * vectors, -1]), _rows(state.history))
        real, imaginary = split(tf.reshape(known, [6 * vectors, -1]))
        forward, backward = tf.split(real + times_j(imaginary), 2)
        result = forward + _mirror(backward)
        result += matmul(tf.reshape(weights[0, ..., -vectors:], [3 * vectors, -1]), result[:vectors])

        # A fit to few windows, or across a break, can be far too strong.
        strength = squared_norm(result[:vectors], 2) / (squared_norm(held[:vectors], 2) + _TINY)
        trust = tf.minimum(_STRONGEST / (strength + _TINY), 1.0)
        trust *= tf.cast(tf.reduce_sum(used) >= _FEWEST_WINDOWS, tf.float32)
        return trust * result + (1 - trust) * held

    def _fit(self, gram: tf.Tensor, used: tf.Tensor) -> tf.Tensor:
        """The c of the forward windows and the conjugate c of the backward ones, [2, P · P, 2 · windows].

        With K the products of all windows, and Λ the newest window's rows of K⁻¹, c = -Λ(newest)⁻¹ Λ. The noise in K
        is just the ridge that the fit needs.
        """
        vectors, order = self.vectors, len(_STARTS) * self.vectors
        lags = [slice(lag * vectors, lag * vectors + order) for lag in range(1, WINDOW + 1)]
        direct = sum(gram[:2, at, at] for at in lags)
        mirrored = sum(gram[2:, at, across] for at, across in zip(lags, lags[::-1], strict=True))
        # In the basis of each window's sum with and difference from its mirror, K is real.
        (a, b), (c, d) = tf.unstack(direct), tf.unstack(mirrored)
        mask = tf.matmul(used[None], np.tile(np.eye(len(_STARTS), dtype=np.float32).repeat(vectors, 1), 2))
        products = tf.concat([join(a + c, d - b), join(b + d, a - c)], axis=0) * mask * tf.transpose(mask)
        rows = np.eye(2 * order, dtype=np.float32)[np.r_[order - vectors : order, -vectors:0]]
        top, bottom = tf.split(reduce(tf.matmul, inverse_factors(products, _SOLVER_STEPS), rows), 2)
        forward, backward = conjugate(top) + times_j(conjugate(bottom)), top + times_j(bottom)
        own = embed(tf.reshape(tf.reshape(forward, [2 * vectors, -1])[:, -vectors:], [vectors, -1]))
        inverse = -loaded_inverse(own[None], tf.fill([1, 2 * vectors, 1], _TINY), _SOLVER_STEPS)[0, :vectors]
        both = tf.concat([matmul(inverse, forward), conjugate(matmul(inverse, backward))], axis=0)
        return tf.reshape(tf.linalg.matrix_transpose(tf.reshape(both, [2 * vectors, -1, vectors])), [2, vectors**2, -1])

    def _to_vectors(self, channel: tf.Tensor) -> tf.Tensor:
        """[1, F, M, N, 2] to [P, 2 · F · n]."""
        receivers, senders = self.polarisations
        split_up = tf.reshape(channel, [-1, receivers, self.antennas // receivers, senders, 2 * self.ports // senders])
        pairs = tf.reshape(tf.transpose(split_up, [1, 3, 0, 2, 4]), [self.vectors, -1, 2])
        return tf.reshape(tf.linalg.matrix_transpose(pairs), [self.vectors, -1])

    def _to_channel(self, vectors: tf.Tensor) -> tf.Tensor:
        receivers, senders = self.polarisations
        pairs = tf.linalg.matrix_transpose(tf.reshape(vectors, [self.vectors, 2, -1]))
        split_up = tf.reshape(pairs, [receivers, senders, -1, self.antennas // receivers, 2 * self.ports // senders])
        return tf.reshape(tf.transpose(split_up, [2, 0, 3, 1, 4]), [1, -1, self.antennas, self.ports, 2])

    def _planes(self, rows: tf.Tensor) -> tf.Tensor:
        return tf.reshape(rows, [2 * rows.shape[0], -1, self.width])


def _without_common_phase(
    state: State, new: tf.Tensor, expected: tf.Tensor, measured: tf.Tensor
) -> tuple[State, tf.Tensor]:
    """Turn `new` toward what was `expected`, as far as their phases differ by more than a poor forecast explains."""
    unturned = np.array([1, 0], np.float32)
    phase = state.phase + tf.nn.relu(1 - state.count) * unturned
    real, imaginary = split(new)
    products = [new * expected, join(imaginary, -real) * expected]
    match = tf.reshape(tf.stack([tf.reduce_sum(product) for product in products]), [1, 2])
    match *= tf.math.rsqrt(squared_norm(new, 2) + _TINY) * tf.math.rsqrt(squared_norm(expected, 2) + _TINY)
    turn = _unit(multiply(match, conjugate(phase)))
    # The first two measurements only set the phase and the frequency that the later ones keep to.
    share = measured * _new_share(state.count - 1)
    errors = join(2 - 2 * turn[:, :1], 1 / tf.clip_by_value(squared_norm(match, keepdims=True), 0.1, 1.0) - 1)
    surprise = state.surprise + share * (errors - state.surprise)
    jumps, relative_error = split(surprise)
    explained = tf.minimum(_PHASE_ERROR * relative_error, _MOST_PHASE_ERROR)
    taken = tf.sign(share) * tf.clip_by_value(2 - 2 * explained / (jumps + 1e-6), 0.0, 1.0)
    phase = _unit(multiply(phase, unturned + taken * (turn - unturned)) + 1e-6 * unturned)
    return state._replace(phase=phase, surprise=surprise), multiply(conjugate(phase), new)


def _doppler_centre(correlation: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """The shift [1] in radians a period that is farthest from the spectrum's gap, and from 0 to 1 how full that is."""
    shifts, lags = 2 * np.pi * (np.arange(_BINS) / _BINS - 0.5), np.arange(_LAGS)[:, None]
    taper = np.cos(np.pi / 2 * lags / _LAGS) ** 2 * np.where(lags, 2, 1)
    transform = np.stack([taper * np.cos(lags * shifts), taper * np.sin(lags * shifts)], axis=1).reshape(-1, _BINS)
    spectrum = tf.nn.relu(tf.matmul(tf.reshape(correlation, [1, -1]), np.float32(transform)))
    nearness = np.float32(np.cos(shifts[:, None] - shifts))
    best = tf.math.top_k(tf.matmul(tf.math.log(spectrum + 0.02), nearness)[0]).indices
    edge = tf.gather(tf.matmul(spectrum, np.float32(nearness < -0.8) / 7)[0], best)
    return tf.gather(np.float32(shifts), best), edge / (edge + _ALIASED)


def _interpolation(horizons: tf.Tensor, centre: tf.Tensor) -> tf.Tensor:
    """[2, windows, 2 · horizons · (HISTORY + 1)]: the weights that give what came after, and before, each window."""
    gaps = np.stack([_STARTS + WINDOW - 1, _STARTS])[..., None, None] - np.arange(HISTORY + 1, dtype=np.float32)
    gaps = tf.reshape(
        gaps + np.array([1, -1], np.float32)[:, None, None, None] * horizons[:, None], [2, len(_STARTS), -1]
    )
    distance = np.pi * tf.abs(gaps) + 1e-4
    known = np.ones((2, len(_STARTS), 1), np.float32)
    known[0, -1] = 0
    size = known * tf.sin(distance) / distance * tf.exp(gaps * gaps / (-2 * _SINC_WIDTH**2))
    return join(size * tf.cos(centre * gaps), size * tf.sin(centre * gaps))


def _mirror(rows: tf.Tensor) -> tf.Tensor:
    """Reversed and conjugated."""
    planes = tf.reshape(rows, [rows.shape[0], 2, -1])[..., ::-1] * np.array([[1], [-1]], np.float32)
    return tf.reshape(planes, [rows.shape[0], -1])


def _rows(planes: tf.Tensor) -> tf.Tensor:
    return tf.reshape(planes, [planes.shape[0] // 2, -1])


def _unit(values: tf.Tensor) -> tf.Tensor:
    return values * tf.math.rsqrt(squared_norm(values, keepdims=True) + _TINY)


def _new_share(values: tf.Tensor) -> tf.Tensor:
    """The weight of the latest in a running mean of this many `values`, and 0 if there are none."""
    return tf.clip_by_value(values, 0.0, 1.0) * tf.maximum(1 / tf.maximum(values, 1.0), _NEW_SHARE)
