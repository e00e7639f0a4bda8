import numpy as np
import pytest

from tf_edn.baselines.prediction import Predictor


@pytest.mark.parametrize("fastest", [0.02, 0.4])
def test_a_few_doppler_shifts_are_followed_between_and_beyond_the_periods(normal, fastest):
    times, rng = np.append(np.arange(-15, 1), [0.8, 2.5]), np.random.default_rng(1)
    tones = np.exp(2j * np.pi * rng.uniform(-fastest, fastest, (3, 4, 1)) * times)
    delays = np.exp(2j * np.pi * rng.uniform(0, 0.2, (3, 4, 1)) * np.arange(8))
    h = np.einsum("uxt,uxf,uxmn->utfmn", tones, delays, normal(3, 4, 2, 8))
    predicted = Predictor(h[:, :16] + np.sqrt(0.05) * normal(3, 16, 8, 2, 8), noise=0.1).at(times[16:])
    assert np.mean(np.abs(predicted - h[:, 16:]) ** 2) < 0.02 * np.mean(np.abs(h) ** 2)


def test_a_silent_user_and_an_exact_history_give_finite_predictions(normal):
    h = normal(2, 1, 4, 1, 4).repeat(16, 1) * np.array([1e4, 0])[:, None, None, None, None]
    np.testing.assert_allclose(Predictor(h, noise=0).at(np.array([1.0]))[:, 0], h[:, 0], rtol=0.02)
