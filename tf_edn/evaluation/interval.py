"""A mean over drops, with its uncertainty."""

from typing import TypedDict

import numpy as np
from scipy.special import stdtrit


class Interval(TypedDict):
    mean: float
    ci95: float  # half the width of the 95% confidence interval


def interval(values: np.ndarray) -> Interval:
    """Student's interval for the mean of independent `values` [drops]."""
    half_width = stdtrit(len(values) - 1, 0.975) * np.std(values, ddof=1) / np.sqrt(len(values))
    return {"mean": float(np.mean(values)), "ci95": float(half_width)}


def sum_rate_interval(rates: np.ndarray) -> Interval:
    """From each user's rate, [drops, K]."""
    return interval(rates.sum(-1))
