from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import brentq

from tf_edn.baselines.ascent import mmse_ascent
from tf_edn.baselines.linear import mmse, mrt, zf
from tf_edn.baselines.rate import power, sum_rate, user_rates
from tf_edn.baselines.wmmse import wmmse

PRECODERS = [mrt, zf, mmse, mmse_ascent, wmmse]


def water_filling(h):
    gains = np.linalg.svd(h, compute_uv=False) ** 2
    level = brentq(lambda level: np.maximum(level - 1 / gains, 0).sum() - 1, 0, 1e6)
    return np.log2(np.maximum(level * gains, 1)).sum()


def test_mmse_is_sionnas_rzf(shared_data):
    oracle = np.load(shared_data / "sionna_rzf_oracle.npz")
    for alpha, expected in zip(oracle["alphas"], oracle["G_double"], strict=True):
        w = mmse(oracle["H"][:, :, None], loading=float(alpha) / 16)
        np.testing.assert_allclose(4 * w[..., 0].swapaxes(1, 2), expected, atol=1e-7)


@pytest.mark.parametrize("users", [3, 6])
def test_mmse_is_the_papers_formula_with_few_users_or_many(normal, users):
    h = normal(users, 4)
    columns = np.linalg.inv(np.eye(4) + h.conj().T @ h / users) @ h.conj().T
    expected = columns / np.linalg.norm(columns, axis=0) / np.sqrt(users)
    np.testing.assert_allclose(mmse(h[None, :, None])[0, ..., 0].T, expected)


def test_mrt_gives_one_user_the_whole_array_gain(normal):
    h = normal(4, 1, 1, 8)
    np.testing.assert_allclose(sum_rate(h, mrt(h)), np.log2(1 + (np.abs(h) ** 2).sum((1, 2, 3))))


def test_zero_forcing_has_its_closed_form_rate_even_for_a_very_weak_user(normal):
    h = normal(3, 8) * np.array([[1e7], [1], [1]])
    expected = np.log2(1 + 1 / (3 * np.diag(np.linalg.inv(h @ h.conj().T)).real))
    np.testing.assert_allclose(user_rates(h[None, :, None], zf(h[None, :, None]))[0], expected)


@pytest.mark.parametrize("ports", [3, 8])
def test_one_users_wmmse_reaches_the_water_filling_capacity(normal, ports):
    h = normal(1, 1, 3, ports) * np.array([[2], [1], [0.1]])
    assert sum_rate(h, wmmse(h, steps=300))[0] == pytest.approx(water_filling(h[0, 0]), abs=1e-4)


def test_hybrid_wmmse_reaches_the_capacity_within_the_analog_span(normal, skewed_analog):
    h = normal(1, 1, 2, 8)
    capacity = water_filling(h[0, 0] @ np.linalg.qr(skewed_analog)[0])
    effective = h @ skewed_analog
    assert sum_rate(effective, wmmse(effective, skewed_analog, 300))[0] == pytest.approx(capacity, abs=1e-4)


def test_wmmse_never_lowers_the_rate(normal):
    h = 3 * normal(8, 3, 2, 5)
    rates = np.array([sum_rate(h, wmmse(h, steps=steps)) for steps in range(8)])
    assert (np.diff(rates, axis=0) > 0).all()


@pytest.mark.parametrize("allowance", [{"error": 0.1}, {"error_variance": 20}])
def test_allowing_for_channel_error_raises_the_true_rate(normal, allowance):
    seen = 10 * normal(64, 6, 1, 6)
    h = seen + 10 * np.sqrt(0.1) * normal(64, 6, 1, 6)
    assert sum_rate(h, wmmse(seen, **allowance)).mean() > 1.1 * sum_rate(h, wmmse(seen)).mean()


def test_small_ascent_steps_raise_the_rate_of_a_hybrid_array(normal, skewed_analog):
    h = normal(16, 3, 1, 8) @ skewed_analog
    assert (sum_rate(h, mmse_ascent(h, skewed_analog, step_size=1e-3)) > sum_rate(h, mmse(h, skewed_analog))).all()


@pytest.mark.parametrize("precoder", PRECODERS)
@pytest.mark.parametrize("repeated_chain", [False, True])
def test_the_power_limit_holds_behind_an_analog_matrix_far_from_orthogonal(
    normal, skewed_analog, precoder, repeated_chain
):
    analog = skewed_analog[:, [0, 1, 2, 2 if repeated_chain else 3]]
    w = precoder(normal(4, 2, 2, 8) @ analog, analog)
    np.testing.assert_allclose((np.abs(analog @ w) ** 2).sum((1, 2, 3)), 1)


@pytest.mark.parametrize("precoder", PRECODERS)
@pytest.mark.parametrize("shape", [(3, 1, 8), (3, 2, 8), (9, 1, 4)])
def test_awkward_drops_give_finite_precoders(normal, precoder, shape):
    h = normal(6, *shape)
    h[0, 1] = h[0, 0]
    h[1, 0] = 0
    h[2, 0] *= 1e3
    h[3] *= 1e5
    h[4] *= 1e-3
    h[5] = 0
    np.testing.assert_allclose(power(precoder(h)), [1, 1, 1, 1, 1, 0])


@pytest.mark.parametrize("antennas", [1, 2])
@pytest.mark.parametrize("difference", [0, 1e-6, 1e-2])
def test_copies_of_the_users_cost_wmmse_nothing(normal, antennas, difference):
    h = 4 * normal(8, 3, antennas, 8)
    copies = h.repeat(4, 1) + difference * normal(8, 12, antennas, 8)
    assert sum_rate(copies, wmmse(copies)).mean() > 0.99 * sum_rate(h, wmmse(h)).mean()


def test_in_a_crowd_wmmse_is_near_the_best_subset(normal):
    h = 4 * normal(16, 10, 1, 3)
    subsets = h[:, list(combinations(range(10), 3))]
    assert sum_rate(h, wmmse(h)).mean() > 0.97 * sum_rate(subsets, zf(subsets)).max(-1).mean()


def test_weights_give_orthogonal_users_the_weighted_water_filling():
    gains, weights = np.array([9.0, 4.0, 16.0]), np.array([1.0, 3.0, 0.0])
    h = np.diag(np.sqrt(gains))[None, :, None]
    level = (1 + (1 / gains[:2]).sum()) / weights.sum()
    for scale in (1, 1e-30):
        powers = (np.abs(wmmse(h, steps=200, weights=scale * weights)) ** 2).sum((0, 2, 3))
        np.testing.assert_allclose(powers, np.maximum(level * weights - 1 / gains, 0), rtol=1e-6)


def test_of_two_twins_the_heavier_is_served(normal):
    h = 4 * normal(1, 1, 1, 4).repeat(2, 1)
    light, heavy = user_rates(h, wmmse(h, weights=np.array([1, 1.2])))[0]
    assert light < 1e-6 and heavy == pytest.approx(np.log2(1 + (np.abs(h[0, 0]) ** 2).sum()))


def test_under_a_limit_for_each_antenna_one_user_gets_equal_gain_transmission(normal):
    h = normal(8, 1, 1, 6)
    expected = np.log2(1 + np.abs(h).sum((1, 2, 3)) ** 2 / 6)
    np.testing.assert_allclose(sum_rate(h, wmmse(h, per_antenna=True)), expected, rtol=2e-3)


def test_the_limit_for_each_antenna_holds_and_beats_scaling_down(normal):
    h = 3 * normal(8, 3, 2, 8) * np.linspace(0.3, 2, 8)
    h[0], h[1, :, :, 2] = 0, 0
    limited, free = wmmse(h, steps=15, per_antenna=True), wmmse(h[1:], steps=15)
    assert (np.abs(limited) ** 2).sum((1, 3)).max() <= 1 / 8 + 1e-12
    scaled = free / np.sqrt(8 * (np.abs(free) ** 2).sum((1, 3)).max(-1))[:, None, None, None]
    assert (sum_rate(h, limited)[1:] > sum_rate(h[1:], scaled)).all()
