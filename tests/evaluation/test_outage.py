import numpy as np
import pytest

from tf_edn.evaluation.outage import score_outage


def test_users_who_fall_short_deliver_nothing_and_unserved_ones_do_not_count():
    mean = np.array([[10.0, 10, 0], [10, 10, 10]])
    true = np.array([[9.05, 6.05, 0], [8.05, 11, 10]])
    promised = np.array([[9.0, 6, 0], [8.5, 9, 9]])
    assert score_outage(true, mean, promised) == pytest.approx(
        {"asked": 0.1, "short": 1 / 5, "delivered": 33 / 2, "best_fraction": 0.8, "delivered_by_fraction": 32 / 2}
    )
    assert score_outage(true, 0 * mean, 0 * mean) is None
