"""Baselines at their best: each tries several settings and keeps the one that scores highest.

The choice is made on the drops that are scored, which favours the baseline.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from tf_edn.baselines.ascent import mmse_ascent
from tf_edn.baselines.blocks import adjoint, in_basis, row_space
from tf_edn.baselines.linear import mmse
from tf_edn.baselines.rate import user_rates
from tf_edn.baselines.wmmse import wmmse

LOADINGS = tuple(2.0**exponent for exponent in range(9))
ERRORS = (0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0)
WMMSE_STEPS, THOROUGH_STEPS = 15, 60
STEP_SIZES = (1e-5, 3e-5, 1e-4, 3e-4, 1e-3, 3e-3, 1e-2, 3e-2)


class Tuned(NamedTuple):
    rates: np.ndarray  # [drops, K], on the true channel
    setting: str


def best_precoder(
    channel: np.ndarray, seen: np.ndarray, analog: np.ndarray | None = None, thorough: bool = True
) -> Tuned:
    """The best of RZF and robust WMMSE, computed from `seen` [drops, K, layers, N] and scored on `channel`.

    `thorough` also runs the best WMMSE setting for longer, which doubles the work for up to about 1% of rate.
    """
    ports = seen.shape[-1]
    channel, seen = _narrowed(channel, seen, analog)

    @cache
    def robust(error: float, steps: int = WMMSE_STEPS) -> Tuned:
        # The error is white over all the ports, so only a part of it falls in the narrowed space.
        w = wmmse(seen, analog, steps, error * seen.shape[-1] / ports)
        return Tuned(user_rates(channel, w), f"WMMSE, error {error:.2g}, {steps} steps")

    centre = _climb(ERRORS, ERRORS.index(0.1), robust)
    error = max((centre, centre * 0.6, centre * 1.7), key=lambda error: _mean_rate(robust(error)))
    tries = [robust(error), robust(error, THOROUGH_STEPS)] if thorough else [robust(error)]
    tries += [Tuned(user_rates(channel, mmse(seen, analog, value)), f"RZF, loading {value:g}") for value in LOADINGS]
    return max(tries, key=_mean_rate)


def best_mmse_ascent(
    channel: np.ndarray, estimate: np.ndarray, analog: np.ndarray | None = None, steps: int = 10
) -> Tuned:
    """MMSE plus ascent on `estimate`, at its best step size."""
    channel, estimate = _narrowed(channel, estimate, analog)
    tries = (
        Tuned(user_rates(channel, mmse_ascent(estimate, analog, steps, size)), f"{steps} steps of {size:g}")
        for size in STEP_SIZES
    )
    return max(tries, key=_mean_rate)


def no_feedback(channel: np.ndarray, analog: np.ndarray, snr_db: float) -> Tuned:
    """A near-field base station that takes each user to be where its RF chain points, at the mean gain."""
    guess = 10 ** (snr_db / 20) * np.sqrt(analog.shape[-2]) * adjoint(analog) @ analog
    return best_precoder(channel, guess[..., None, :], analog)


def _narrowed(channel: np.ndarray, seen: np.ndarray, analog: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """Both in the span of `seen`, where a digital array's precoders lie. The rates are the same, for less work."""
    if analog is not None:
        return np.asarray(channel, complex), np.asarray(seen, complex)
    basis = row_space(seen)
    return in_basis(channel, basis), in_basis(seen, basis)


def _climb(ladder: Sequence[float], position: int, score: Callable[[float], Tuned]) -> float:
    """Move from `position` to a better neighbour until there is none."""
    while True:
        nearby = [at for at in (position, position - 1, position + 1) if 0 <= at < len(ladder)]
        best = max(nearby, key=lambda at: _mean_rate(score(ladder[at])))
        if best == position:
            return ladder[best]
        position = best


def _mean_rate(tuned: Tuned) -> float:
    return float(tuned.rates.mean())
