"""How a cell spends its uplink: each user's period and report length, and a ledger that keeps to the budget."""

import math
from collections import deque

import numpy as np

from tf_edn import limits

# Fitted to TR 38.901 users from 0 to 60 km/h.
_ERROR_WEIGHT, _AGE_WEIGHT, _HORIZON_WEIGHT, MOST_STALE = 2.2, 1.0, 0.14, 0.58
# The plan takes a user's rate as -log(floor + quantisation · √(124 / bits) + staleness). Tuned for the sum rate.
_FLOOR, _QUANTISATION = 0.13, 0.27
# The power of a channel, summed over its antennas and ports, at which noise halves what better feedback earns.
WEAK = 150.0
_PERIODS = np.array([1, 2, 3, 4, 5, 6, 8, 10, 12, 16])
_LENGTHS = np.geomspace(limits.MIN_NR_REPORT_BITS, limits.MAX_REPORT_BITS, 26)
_SLOT = 1e-3
# A report predicts this far into the time that it serves: short of the middle, since nearer is predicted better.
_AIM = 0.45
# In seconds. In any window the cell stays within `_TOLERANCE` of its budget, which is doubled at the start.
_WINDOW, _START, _TOLERANCE = 0.04, 0.08, 1.029
_WINDOW_PERIODS = 8  # at least


def horizon(delay: float, span: float | np.ndarray) -> float | np.ndarray:
    """What to predict for a report that serves for `span` seconds, from `delay` after its measurement."""
    return delay + np.maximum(span - _SLOT, 0) * _AIM


def decay(drift: float, prediction_error: float, horizon: float, period: float) -> tuple[float, float]:
    """The a and b of a report's staleness, MOST_STALE · (1 - exp(-a - b Δ²)), Δ seconds from the time it predicted."""
    at_best = _ERROR_WEIGHT * prediction_error + _HORIZON_WEIGHT * drift * (horizon - period) ** 2
    return at_best / MOST_STALE, _AGE_WEIGHT * drift / MOST_STALE


def plan(users: np.ndarray, budget: float, delay: float) -> tuple[np.ndarray, np.ndarray]:
    """The measurements between each user's reports, and their lengths, for the best sum rate at a mean of `budget`.

    `users` [K, 5] has each one's drift, prediction error, channel power, period, and most measurements between reports.
    Each takes what is best for it at one price for a bit, which bisection sets so that the budget is spent.
    """
    drift, error, power, period, most = users.T[..., None]
    spans = _PERIODS * period
    at_best, growth = decay(drift, error, horizon(delay, spans), period)  # type: ignore[arg-type]
    stale = -MOST_STALE * np.expm1(-at_best - growth * spans**2 / 12)
    # A few users cannot send long reports without breaking a window's budget, so whole reports must fill it.
    window = budget * len(users) * max(_WINDOW / period.max(), _WINDOW_PERIODS)
    longest = max(window / max(math.ceil(window / _LENGTHS[-1]), min(len(users), 4)), _LENGTHS[0])
    lengths = np.minimum(_LENGTHS, longest)
    losses = np.log(_FLOOR + _QUANTISATION * (lengths / 124) ** -0.5 + stale[..., None])
    allowed = np.maximum(most, 2 * _LENGTHS[0] / budget) >= _PERIODS
    losses = np.where(allowed[..., None], losses * (power / (power + WEAK))[..., None], np.inf)
    losses, costs = losses.reshape(len(users), -1), (lengths / _PERIODS[:, None]).ravel()
    low, high = 1e-7, 1.0
    for _ in range(12):
        price = math.sqrt(low * high)
        chosen = np.argmin(losses + price * costs, axis=1)
        low, high = (price, high) if costs[chosen].mean() > budget else (low, price)
    periods, bits = _PERIODS[chosen // len(lengths)], lengths[chosen % len(lengths)]
    for _ in range(4):  # the choices are coarse, so scale them to the budget
        bits = np.clip(bits * budget / np.mean(bits / periods), _LENGTHS[0], longest)
    return periods, bits


class Ledger:
    """Every measurement earns `budget` bits, and every report that arrives costs its length."""

    def __init__(self, bits: float) -> None:
        self.budget, self._bits = 1.99 * bits / _TOLERANCE, bits
        self.time, self._start = -math.inf, math.inf
        self.allowance = 0.0  # what the window leaves to spend
        self._recent: deque[list[float]] = deque()  # the time, and what was added to the allowance then

    def earn(self, time: float, period: float) -> None:
        self.time, self._start = max(self.time, time), min(self._start, time)
        if self.budget > self._bits and self.time - self._start > _START - period / 2:
            self.budget, self.allowance = self._bits, 0.0
            self._recent.clear()
        while self._recent and self.time - self._recent[0][0] > max(_WINDOW, _WINDOW_PERIODS * period) - period / 2:
            self.allowance -= self._recent.popleft()[1]
        if not self._recent or self.time - self._recent[-1][0] > period / 16:
            self._recent.append([self.time, 0.0])
        self._recent[-1][1] += _TOLERANCE * self.budget
        self.allowance += _TOLERANCE * self.budget

    def spend(self, bits: int, time: float = math.inf) -> None:
        """Negative `bits` give back what was spent at an earlier `time`."""
        if entry := next((entry for entry in reversed(self._recent) if entry[0] <= time), None):
            entry[1] -= bits
            self.allowance -= bits
