"""Baselines at their best: each tries several settings and keeps the one that scores highest.

The choice is made on the drops that are scored, which favours the baseline. `channel` is the true one,
[drops, K, M, N] or [drops, K, F, M, N], and `seen` what the base station has, [drops, K, layers, N] or
[drops, S, K, layers, N].
"""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from tf_edn.baselines.ascent import mmse_ascent
from tf_edn.baselines.blocks import adjoint, in_basis, row_space, split_columns, stack_columns
from tf_edn.baselines.linear import mmse
from tf_edn.baselines.rate import drop_rates
from tf_edn.baselines.wmmse import wmmse

LOADINGS = tuple(2.0**exponent for exponent in range(9))
ERRORS = (0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0)
WMMSE_STEPS, THOROUGH_STEPS = 15, 60
STEP_SIZES = (1e-5, 3e-5, 1e-4, 3e-4, 1e-3, 3e-3, 1e-2, 3e-2)
# A wideband baseline is tuned on at least this many subbands, spread over all the drops, and then scored on all.
TUNING_SUBBANDS = 64


class Tuned(NamedTuple):
    rates: np.ndarray  # [drops, K], on the true channel
    setting: str


Precoder = Callable[[np.ndarray], np.ndarray]


def best_precoder(
    channel: np.ndarray, seen: np.ndarray, analog: np.ndarray | None = None, thorough: bool = True
) -> Tuned:
    """The best of RZF and robust WMMSE.

    `thorough` also runs the best WMMSE setting for longer, which doubles the work for up to about 1% of rate.
    """
    trial = _Trial(channel, seen)

    def robust(error: float, steps: int = WMMSE_STEPS) -> float:
        return trial.score(f"WMMSE, error {error:.2g}, {steps} steps", lambda h: wmmse(h, analog, steps, error))

    error = best_error(robust)
    if thorough:
        robust(error, THOROUGH_STEPS)
    for loading in LOADINGS:
        trial.score(f"RZF, loading {loading:g}", partial(mmse, analog=analog, loading=loading))
    return trial.winner()


def best_mmse_ascent(
    channel: np.ndarray, estimate: np.ndarray, analog: np.ndarray | None = None, steps: int = 10
) -> Tuned:
    """MMSE plus ascent on `estimate`, at its best step size."""

    def ascend(h: np.ndarray, size: float) -> np.ndarray:
        if analog is not None:
            return mmse_ascent(h, analog, steps, size)
        # A digital array's steps stay in the span of the channels, where they take less work.
        basis = row_space(h)
        return split_columns(basis @ stack_columns(mmse_ascent(in_basis(h, basis), None, steps, size)), h.shape[-3])

    trial = _Trial(channel, estimate)
    for size in STEP_SIZES:
        trial.score(f"{steps} steps of {size:g}", partial(ascend, size=size))
    return trial.winner()


def no_feedback(channel: np.ndarray, analog: np.ndarray, snr_db: float) -> Tuned:
    """A near-field base station that takes each user to be where its RF chain points, at the mean gain."""
    guess = 10 ** (snr_db / 20) * np.sqrt(analog.shape[-2]) * adjoint(analog) @ analog
    return best_precoder(channel, guess[..., None, :], analog)


def best_error(score: Callable[[float], float]) -> float:
    """The error allowance with the highest `score`: a climb along `ERRORS`, and then a look to either side."""
    score = cache(score)
    centre = _climb(ERRORS, ERRORS.index(0.1), score)
    return max((centre, centre * 0.6, centre * 1.7), key=score)


def tuning_sample(channel: np.ndarray, seen: np.ndarray, least: int = TUNING_SUBBANDS) -> tuple[np.ndarray, np.ndarray]:
    """Both, cut down to a few subbands of each drop, and different ones in each. Narrowband drops stay whole."""
    if channel.ndim == 4:
        return channel, seen
    drops, subbands = seen.shape[:2]
    kept = min(subbands, -(-least // drops))
    drop = np.arange(drops)[:, None]
    chosen = (drop + np.arange(kept) * subbands // kept) % subbands
    samples = channel.reshape(*channel.shape[:2], subbands, -1, *channel.shape[3:]).swapaxes(1, 2)[drop, chosen]
    return samples.swapaxes(1, 2).reshape(*channel.shape[:2], -1, *channel.shape[3:]), seen[drop, chosen]


class _Trial:
    """Scores precoders by name on the tuning sample, and remembers the best."""

    def __init__(self, channel: np.ndarray, seen: np.ndarray) -> None:
        self._whole = channel, seen
        self._channel, self._seen = tuning_sample(np.asarray(channel, complex), seen)
        self._tries: list[tuple[Tuned, Precoder]] = []

    def score(self, setting: str, precoder: Precoder) -> float:
        rates = drop_rates(self._channel, precoder(self._seen))
        self._tries.append((Tuned(rates, setting), precoder))
        return float(rates.mean())

    def winner(self) -> Tuned:
        tuned, precoder = max(self._tries, key=lambda entry: entry[0].rates.mean())
        channel, seen = self._whole
        return tuned if seen.shape == self._seen.shape else Tuned(drop_rates(channel, precoder(seen)), tuned.setting)


def _climb(ladder: Sequence[float], position: int, score: Callable[[float], float]) -> float:
    """Move from `position` to a better neighbour until there is none."""
    while True:
        nearby = [at for at in (position, position - 1, position + 1) if 0 <= at < len(ladder)]
        best = max(nearby, key=lambda at: score(ladder[at]))
        if best == position:
            return ladder[best]
        position = best
