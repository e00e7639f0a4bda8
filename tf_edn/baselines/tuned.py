"""Baselines at their best: each tries several settings and keeps the one that scores highest.

The choice is made on the drops that are scored, which favours the baseline.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from tf_edn.baselines.ascent import mmse_ascent
from tf_edn.baselines.blocks import adjoint
from tf_edn.baselines.linear import mmse
from tf_edn.baselines.rate import user_rates
from tf_edn.baselines.wmmse import wmmse

LOADINGS = tuple(2.0**exponent for exponent in range(9))
ERRORS = (0.003, 0.01, 0.03, 0.1, 0.3, 1.0)
WMMSE_STEPS = 15
STEP_SIZES = (1e-5, 3e-5, 1e-4, 3e-4, 1e-3, 3e-3, 1e-2, 3e-2)


class Tuned(NamedTuple):
    rates: np.ndarray  # [drops, K], on the true channel
    setting: str


def best_precoder(channel: np.ndarray, seen: np.ndarray, analog: np.ndarray | None = None) -> Tuned:
    """The best of RZF and robust WMMSE, computed from `seen` [drops, K, layers, N] and scored on `channel`."""
    channel = np.asarray(channel, complex)

    def robust(error: float) -> Tuned:
        return Tuned(user_rates(channel, wmmse(seen, analog, WMMSE_STEPS, error)), f"WMMSE, error {error:.2g}")

    coarse = {error: robust(error) for error in ERRORS}
    centre = max(coarse, key=lambda error: coarse[error].rates.mean())
    fine = [robust(centre * factor) for factor in (0.6, 1.7)]
    linear = [Tuned(user_rates(channel, mmse(seen, analog, value)), f"RZF, loading {value:g}") for value in LOADINGS]
    return _best([*coarse.values(), *fine, *linear])


def best_mmse_ascent(
    channel: np.ndarray, estimate: np.ndarray, analog: np.ndarray | None = None, steps: int = 10
) -> Tuned:
    """MMSE plus ascent on `estimate`, at its best step size."""
    return _best(
        Tuned(user_rates(channel, mmse_ascent(estimate, analog, steps, size)), f"{steps} steps of {size:g}")
        for size in STEP_SIZES
    )


def no_feedback(channel: np.ndarray, analog: np.ndarray, snr_db: float) -> Tuned:
    """A near-field base station that takes each user to be where its RF chain points, at the mean gain."""
    guess = 10 ** (snr_db / 20) * np.sqrt(analog.shape[-2]) * adjoint(analog) @ analog
    return best_precoder(channel, guess[..., None, :], analog)


def _best(candidates: Iterable[Tuned]) -> Tuned:
    return max(candidates, key=lambda candidate: candidate.rates.mean())
