import numpy as np
import pytest
from scipy import stats

from tf_edn.evaluation.interval import independent_drops, interval, percentile_interval, sum_rate_interval

TRIALS = 400


def from_a_pool(rng, pool, drops=64, size=4):
    return rng.random((drops, pool)).argsort(-1)[:, :size]


def repeated_drops(rng, stored, drops=64, size=4):
    return np.arange(stored * size).reshape(stored, size)[np.arange(drops) % stored]


def coverage(draw_users, count, interference):
    """How often the interval holds the true mean of 0, with and without knowing the users. Each trial is a new file."""
    rng, hits = np.random.default_rng(0), []
    for _ in range(TRIALS):
        users = draw_users(rng, count)
        gains, angles = rng.normal(size=(2, users.max() + 1))[:, users]
        rates = gains + interference * angles * (angles.sum(-1, keepdims=True) - angles)
        found = sum_rate_interval(rates, users), sum_rate_interval(rates)
        hits.append([abs(entry["mean"]) <= entry["ci95"] for entry in found])
    return np.mean(hits, 0)


@pytest.mark.parametrize("users", [None, np.arange(8).reshape(4, 2)])
def test_with_new_users_the_interval_is_students(users):
    values = np.array([1.0, 4.0, 2.0, 9.0])
    low, high = stats.ttest_1samp(values, 0).confidence_interval()
    assert interval(values, users) == pytest.approx({"mean": 4, "ci95": (high - low) / 2})


def test_repeating_the_drops_does_not_narrow_it():
    values, users = np.array([1.0, 4.0, 2.0, 9.0]), np.arange(8).reshape(4, 2)
    assert interval(np.tile(values, 13), np.tile(users[:, ::-1], (13, 1))) == pytest.approx(interval(values))
    assert independent_drops(np.tile(users, (13, 1))) == pytest.approx(4)


@pytest.mark.parametrize(
    ("draw_users", "count"),
    [(from_a_pool, 4), (from_a_pool, 6), (from_a_pool, 20), (from_a_pool, 100), (repeated_drops, 6)],
)
def test_it_covers_the_truth_95_times_in_100_where_counting_drops_does_not(draw_users, count):
    allowed, naive = coverage(draw_users, count, interference=0)
    assert 0.92 < allowed < 0.98 and naive < 0.8


@pytest.mark.parametrize(("draw_users", "count"), [(from_a_pool, 8), (from_a_pool, 40), (repeated_drops, 10)])
def test_it_still_covers_when_users_interfere(draw_users, count):
    assert coverage(draw_users, count, interference=0.5)[0] > 0.92


def test_a_percentiles_interval_covers_the_truth_and_pairing_narrows_it():
    rng, hits = np.random.default_rng(0), []
    for _ in range(60):
        users = from_a_pool(rng, 200)
        values = rng.normal(size=200)[users]
        found = percentile_interval(values, 5, users)
        hits.append(abs(found["mean"] - stats.norm.ppf(0.05)) <= found["ci95"])
    assert np.mean(hits) > 0.85
    lead = percentile_interval(values + 0.2 + 0.02 * rng.normal(size=values.shape), 5, users, less=values)
    assert abs(lead["mean"] - 0.2) < lead["ci95"] < 0.1 < found["ci95"] < 0.7
