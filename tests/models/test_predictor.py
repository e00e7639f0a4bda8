"""The predictor on TR 38.901 users, against their true later channels."""

import numpy as np
import pytest
import tensorflow as tf

from tf_edn.baselines.prediction import Predictor as WienerPredictor
from tf_edn.channels.rays import Panel, centred
from tf_edn.channels.tr38901 import ray_pool
from tf_edn.config import load_config
from tf_edn.models.predictor import Predictor, State

PERIOD, NOISE, USERS = 5e-3, 0.1, 6


@pytest.fixture(scope="module")
def predict():
    """From estimates [T, F, M, N], the last prediction and its figures."""
    predictor = Predictor(load_config("uma-wideband").system)
    step = tf.function(predictor, autograph=False, reduce_retracing=True)

    def run(estimates, ahead=1.0, missed=()):
        state = State(*map(tf.zeros, predictor.state_shapes(estimates.shape[1])))
        for at, h in enumerate(estimates.astype(np.complex64)):
            figures = tf.constant([[at not in missed], [0], [ahead]], tf.float32)
            state, result = step(state, tf.constant(h.view(np.float32).reshape(1, *h.shape, 2)), *tf.unstack(figures))
        return result.channel.numpy().view(np.complex64)[0, ..., 0], float(result.error[0]), float(result.drift[0])

    return run


@pytest.fixture(scope="module")
def moving(uma_pool):
    def draw(kmh, count=28, ahead=1.0):
        """Estimates [users, count, 24, 2, 32] at 15 dB, and the true channels `ahead` periods after the last."""
        rng, times = np.random.default_rng(0), np.append(np.arange(count), count - 1 + ahead) * PERIOD
        moved = np.broadcast_to(np.outer(times * kmh / 3.6, [0.6, 0.8, 0]), (USERS, count + 1, 3))
        h = ray_pool(uma_pool.config.channel.tr38901)[:USERS].channels(centred(24, 360e3), Panel(), 2, moved)
        h *= (31.6 / np.mean(np.abs(h) ** 2, (1, 2, 3, 4), keepdims=True)) ** 0.5
        return h[:, :-1] + rng.normal(0, (NOISE / 2) ** 0.5, (*h[:, :-1].shape, 2)) @ [1, 1j], h[:, -1]

    return draw


def missed(guesses, truths):
    """The mean share of each user's power that lies outside the rows of its guess."""
    basis = np.linalg.qr(np.conj(guesses).swapaxes(-1, -2))[0]
    return 1 - np.mean(np.sum(np.abs(truths @ basis) ** 2, (1, 2, 3)) / np.sum(np.abs(truths) ** 2, (1, 2, 3)))


def test_fast_users_are_predicted_better_than_by_a_wiener_filter_on_each_tap(predict, moving):
    estimates, truth = moving(60)
    wiener = WienerPredictor(estimates[:, -16:], NOISE).at(np.ones(1))[:, 0]
    assert missed([predict(h)[0] for h in estimates], truth) < 0.7 * missed(wiener, truth)


@pytest.mark.parametrize(("kmh", "count", "ahead"), [(3, 28, 5), (30, 28, 1.2), (30, 12, 1)])
def test_a_prediction_misses_far_less_than_the_last_measurement(predict, moving, kmh, count, ahead):
    estimates, truth = moving(kmh, count, ahead)
    assert missed([predict(h, ahead)[0] for h in estimates], truth) < 0.3 * missed(estimates[:, -1], truth)


def test_phase_jumps_and_missed_measurements_cost_little(predict, moving):
    estimates, truth = moving(30)
    jumped = estimates * np.exp(2j * np.pi * np.random.default_rng(1).random((USERS, 28, 1, 1, 1)))
    jumped[:, [15, 22]] = 7  # never read
    assert missed([predict(h, missed=(15, 22))[0] for h in jumped], truth) < 0.2 * missed(estimates[:, -1], truth)


def test_a_still_users_noise_is_averaged_out_and_it_shows_no_drift(predict, moving):
    estimates, truth = moving(0)
    guesses, errors, drifts = zip(*(predict(h, 8) for h in estimates), strict=True)
    assert missed(guesses, truth) < 0.5 * missed(estimates[:, -1], truth)
    assert max(errors) < NOISE / 31.6 and max(drifts) < 5e-5


def test_the_drift_is_what_a_slow_channel_loses_in_a_period(predict, moving):
    estimates, truth = moving(3, ahead=3)
    lost = missed(estimates[:, -1], truth) - NOISE / 31.6
    assert np.mean([predict(h)[2] for h in estimates]) * 3**2 == pytest.approx(lost, rel=0.4)


def test_one_measurement_is_held_and_silence_stays_finite(predict, moving):
    first = moving(30)[0][0, :1]
    np.testing.assert_allclose(abs(np.vdot(predict(first)[0], first)), np.vdot(first, first).real, rtol=1e-4)
    channel, error, drift = predict(np.zeros((12, 24, 2, 32)))
    assert not channel.any() and error == drift == 0
