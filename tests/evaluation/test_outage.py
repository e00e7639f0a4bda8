import numpy as np
import pytest

from tf_edn.evaluation.outage import score_outage


def test_users_who_fall_short_deliver_nothing_and_unserved_ones_do_not_count():
    mean = np.array([[10.0, 10, 0], [10, 10, 10]])
    true = np.array([[9.05, 6.05, 0], [8.05, 11, 10]])
    promised = np.array([[9.0, 6, 0], [8.5, 9, 9]])
    expected = {"asked": 0.1, "short": 1 / 5, "delivered": 33 / 2, "best_fraction": 0.8, "delivered_by_fraction": 16}
    found = score_outage(true, mean, promised)
    assert {name: found[name] for name in expected} == pytest.approx(expected)
    assert score_outage(true, 0 * mean, 0 * mean) is None


def test_the_quarters_are_of_the_served_users_by_their_mean_rates():
    mean = np.array([[5.0, 0, 1, 8, 3], [0, 7, 2, 6, 4]])
    true = np.where(np.isin(mean, [1, 2, 4, 8]), 0.5, 1) * mean
    found = score_outage(true, mean, 0.9 * mean)
    assert (found["short_in_weakest_quarter"], found["short_in_strongest_quarter"]) == (1, 0.5)
