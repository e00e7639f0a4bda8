import numpy as np
import pytest

from tf_edn.baselines.ascent import rate_gradient
from tf_edn.baselines.rate import layer_sinr, power, sum_rate, user_rates


def test_with_one_antenna_the_log_determinant_is_the_sinr_formula(normal):
    h, w = normal(5, 3, 1, 4), normal(5, 3, 4, 1)
    gains = np.abs(np.einsum("dkn,djn->dkj", h[:, :, 0], w[..., 0])) ** 2
    signal = np.einsum("dkk->dk", gains)
    np.testing.assert_allclose(user_rates(h, w), np.log2(1 + signal / (1 + gains.sum(-1) - signal)))


@pytest.mark.parametrize("streams", [1, 2])
def test_the_mimo_rate_is_the_textbook_one(normal, streams):
    h, w = normal(2, 2, 4), normal(2, 4, streams)
    own, other = h[0] @ w[0], h[0] @ w[1]
    ratio = np.linalg.inv(np.eye(2) + other @ other.conj().T) @ own @ own.conj().T
    assert user_rates(h[None], w[None])[0, 0] == pytest.approx(np.log2(np.linalg.det(np.eye(2) + ratio).real))


def test_the_noise_is_not_lost_beside_a_very_strong_signal():
    h = 1e9 * np.eye(2).reshape(1, 2, 1, 2)
    np.testing.assert_allclose(user_rates(h, np.eye(2).reshape(1, 2, 2, 1)), np.log2(1e18))


def test_hybrid_power_is_measured_at_the_antennas():
    w, analog = np.array([1.0, -1.0]).reshape(1, 1, 2, 1), np.array([[1, 1], [1, 0.5]])
    assert (power(w)[0], power(w, analog)[0]) == (2, 0.25)


@pytest.mark.parametrize("antennas", [1, 2])
def test_the_gradient_agrees_with_finite_differences(normal, antennas):
    h, w, direction = normal(4, 3, antennas, 5), normal(4, 3, 5, antennas), normal(4, 3, 5, antennas)
    slope = (sum_rate(h, w + 1e-6 * direction) - sum_rate(h, w - 1e-6 * direction)) / 2e-6
    np.testing.assert_allclose((rate_gradient(h, w).conj() * direction).real.sum((1, 2, 3)), slope, rtol=1e-5)


def test_a_layers_sinr_is_that_of_the_best_linear_receiver(normal):
    h, w = normal(2, 3, 4), normal(2, 4, 2)
    wanted, *others = (h[0] @ np.concatenate(w, -1)).T
    covariance = 1.5 * np.eye(3) + sum(np.outer(other, other.conj()) for other in others)
    expected = (wanted.conj() @ np.linalg.solve(covariance, wanted)).real
    assert layer_sinr(h, w, np.array([1.5, 1]))[0, 0] == pytest.approx(expected)
