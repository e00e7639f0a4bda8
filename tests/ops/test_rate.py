import numpy as np
import pytest
import tensorflow as tf

from tf_edn.baselines import rate as judge
from tf_edn.channels.observe import complex_normal
from tf_edn.ops.algebra import pack
from tf_edn.ops.power import power, project
from tf_edn.ops.rate import sum_rate, sum_rate_gradient, user_rates


def draw(antennas, layers, users=3, ports=6):
    rng = np.random.default_rng(0)
    return 3 * complex_normal(rng, (2, users, antennas, ports)), complex_normal(rng, (2, users, layers, ports)) / 4


def tensors(*arrays, dtype=tf.float32):
    return [tf.cast(pack(array), dtype) for array in arrays]


def test_parallel_channels_reach_the_sum_of_their_shannon_rates():
    gains, powers = np.array([1.0, 4, 9, 30]), np.array([0.1, 0.2, 0.3, 0.4])
    channel, beams = (np.diag(np.sqrt(x)).reshape(1, 2, 2, 4) * 1j for x in (gains, powers))
    expected = np.log2(1 + gains * powers).reshape(1, 2, 2).sum(-1)
    np.testing.assert_allclose(user_rates(*tensors(channel, beams)), expected, rtol=1e-5)


def test_single_antenna_users_get_the_rate_of_their_sinr():
    channel, beams = draw(1, 1)
    heard = np.abs(channel[:, :, 0] @ beams[:, :, 0].conj().mT) ** 2
    signal = np.einsum("bkk->bk", heard)
    expected = np.log2(1 + signal / (1 + heard.sum(-1) - signal))
    np.testing.assert_allclose(user_rates(*tensors(channel, beams)), expected, atol=1e-5)


def test_the_mimo_rate_with_one_live_antenna_is_the_miso_rate():
    channel, beams = draw(1, 1)
    padded = [np.pad(x, [(0, 0), (0, 0), (0, 2), (0, 0)]) for x in (channel, beams)]
    np.testing.assert_allclose(user_rates(*tensors(*padded)), user_rates(*tensors(channel, beams)), atol=1e-5)


@pytest.mark.parametrize(("antennas", "layers"), [(1, 1), (2, 2), (4, 2)])
def test_the_rate_equals_the_numpy_judge_for_any_number_of_users(antennas, layers):
    shapes = [tf.TensorSpec([None, None, rows, 12]) for rows in (antennas, layers)]
    traced = tf.function(user_rates, input_signature=shapes, autograph=False)
    for users in (1, 4):
        channel, beams = draw(antennas, layers, users)
        expected = judge.user_rates(channel, beams.conj().mT)
        np.testing.assert_allclose(traced(*tensors(channel, beams)), expected, atol=1e-4)


@pytest.mark.parametrize(("antennas", "layers"), [(1, 1), (3, 3), (3, 2)])
def test_the_gradient_agrees_with_finite_differences(antennas, layers):
    channel, beams = tensors(*draw(antennas, layers), dtype=tf.float64)
    gradient = sum_rate_gradient(channel, beams).numpy()
    for direction in np.random.default_rng(1).normal(size=(4, *beams.shape)):
        slope = (sum_rate(channel, beams + 1e-6 * direction) - sum_rate(channel, beams - 1e-6 * direction)) / 2e-6
        np.testing.assert_allclose((gradient * direction).sum((1, 2, 3)), slope, rtol=1e-5)


def test_the_rate_stays_finite_when_rounding_swamps_the_noise():
    channel, beams = draw(1, 2)
    channel, beams = tensors(1e4 * np.repeat(channel, 2, axis=2), beams)
    assert np.isfinite(sum_rate(channel, beams)).all()
    assert np.isfinite(sum_rate_gradient(channel, beams)).all()


def test_projection_meets_the_power_limit_at_the_antennas():
    _, beams = draw(2, 2)
    analog = 1 + 0.1 * complex_normal(np.random.default_rng(2), (2, 9, 6))
    expected = np.linalg.norm((analog[:, None] @ beams.conj().mT).reshape(2, -1), axis=1) ** 2
    rows, matrix = tensors(beams, analog)
    np.testing.assert_allclose(power(rows, matrix), expected, rtol=1e-5)
    np.testing.assert_allclose(project(rows, matrix), pack(beams) / np.sqrt(expected)[:, None, None, None], rtol=1e-5)


def test_zero_beams_stay_zero_and_have_a_finite_gradient():
    beams = tf.zeros([1, 2, 1, 4])
    with tf.GradientTape() as tape:
        tape.watch(beams)
        projected = project(beams)
    assert not projected.numpy().any()
    assert np.isfinite(tape.gradient(projected, beams)).all()
