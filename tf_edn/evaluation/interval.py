"""A mean or a percentile over drops, with its uncertainty."""

from typing import TypedDict

import numpy as np
from scipy.sparse import csr_array
from scipy.special import stdtrit

RESAMPLES = 400


class Interval(TypedDict):
    mean: float
    ci95: float  # half the width of the 95% confidence interval


def interval(values: np.ndarray, users: np.ndarray | None = None) -> Interval:
    """Student's interval for the mean of `values` [drops], whose `users` [drops, K] may repeat.

    Two drops that share c of their K users are taken to have a correlation of c / K. That is exact for drops that
    repeat whole and for users whose effects add up, and otherwise the most that it can be. With r the mean
    correlation over all pairs, the mean's variance is var(values) · r / (1 − r), which for new users is s² / drops.
    """
    correlation, freedom = 1 / len(values), len(values) - 1.0
    if users is not None and not _all_alike(users):
        correlation, freedom = _dependence(users)
    half_width = stdtrit(freedom, 0.975) * np.sqrt(np.var(values) * correlation / (1 - correlation))
    return {"mean": float(np.mean(values)), "ci95": float(half_width)}


def sum_rate_interval(rates: np.ndarray, users: np.ndarray | None = None) -> Interval:
    """From each user's rate, [drops, K]."""
    if users is not None and _all_alike(users) and users.shape[1] > 1:
        # Drops of the same K users say nothing of other drops, so the users themselves are the sample.
        return interval(users.shape[1] * np.take_along_axis(rates, users.argsort(-1), -1).mean(0))
    return interval(rates.sum(-1), users)


def independent_drops(users: np.ndarray) -> float:
    """How many drops of new users would tell as much as these, [drops, K]."""
    return users.size * len(users) / float(np.sum(np.unique(users, return_counts=True)[1] ** 2))


def _all_alike(users: np.ndarray) -> bool:
    return len(np.unique(users)) <= users.shape[1]


def _dependence(users: np.ndarray) -> tuple[float, float]:
    """The mean of the correlation matrix C, and Satterthwaite's degrees of freedom, (tr PC)² / tr (PC)².

    P removes the mean. C is Z·Zᵀ / K, where Z marks each drop's users.
    """
    drops, size = users.shape
    _, user, appearances = np.unique(users.ravel(), return_inverse=True, return_counts=True)
    marks = csr_array((np.ones(users.size), (np.arange(drops).repeat(size), user)))
    mean, row_sums = 1 / independent_drops(users), marks @ appearances / size
    squares = np.sum((marks.T @ marks).data ** 2) / size**2
    spread = squares - 2 * np.sum(row_sums**2) / drops + (drops * mean) ** 2
    return mean, float((drops * (1 - mean)) ** 2 / spread)


def percentile_interval(
    values: np.ndarray, share: float, users: np.ndarray | None = None, less: np.ndarray | None = None
) -> Interval:
    """A percentile of `values` [drops, K], or its lead over that of `less` on the same drops.

    The interval is from a Bayesian bootstrap: of the drops, or of the `users` if that is wider.
    """
    rng, samples = np.random.default_rng(0), [values] if less is None else [values, less]

    def weighted(sample: np.ndarray, weights: np.ndarray) -> np.ndarray:
        order = sample.argsort(None)
        below = weights[:, order].cumsum(-1)
        return sample.flat[order[(below < share / 100 * below[:, -1:]).sum(-1)]]

    spreads = []
    for clusters in [np.indices(values.shape)[0], *([] if users is None else [users])]:
        names, cluster = np.unique(clusters.ravel(), return_inverse=True)
        weights = rng.exponential(size=(RESAMPLES, len(names)))[:, cluster]
        found = np.subtract.reduce([weighted(sample, weights) for sample in samples])
        spreads.append(stdtrit(max(len(names) - 1, 1), 0.975) * found.std())
    mean = np.subtract.reduce([np.percentile(sample, share) for sample in samples])
    return {"mean": float(mean), "ci95": float(max(spreads))}
