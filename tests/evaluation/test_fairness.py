import numpy as np
import pytest

from tf_edn.baselines.rate import user_rates
from tf_edn.baselines.wmmse import wmmse
from tf_edn.evaluation.fairness import throughputs


def test_users_on_one_beam_share_the_slots_equally():
    gains = np.array([100.0, 10.0, 3.0])
    h = np.sqrt(gains)[None, :, None, None] * np.array([0.6, 0.8j])
    found = throughputs(lambda weights: user_rates(h, wmmse(h, steps=15, weights=weights)), (1, 3), slots=90)[0]
    # Superposition would be no better, as nobody cancels interference.
    np.testing.assert_allclose(found, np.log2(1 + gains) / 3, rtol=0.06)
    assert user_rates(h, wmmse(h))[0, 1:] == pytest.approx(0, abs=1e-6)
