from itertools import islice

import numpy as np
import pytest
import tensorflow as tf

from tf_edn.baselines.rate import power, sum_rate
from tf_edn.baselines.wmmse import wmmse
from tf_edn.channels.observe import complex_normal
from tf_edn.config.paper import Paper
from tf_edn.models.paper.belief import Belief
from tf_edn.models.paper.line_search import LineSearchAscent
from tf_edn.models.parts import Cell
from tf_edn.ops.algebra import pack, unpack
from tf_edn.ops.power import project


def problem(snr_db, users=3, antennas=1, hybrid=False):
    """A channel and an analog matrix whose columns share most of their direction, for 8 drops."""
    rng = np.random.default_rng(0)
    channel = complex_normal(rng, (8, users, antennas, 6)).astype(complex) * 10 ** (snr_db / 20)
    return channel, (1 + 0.7 * complex_normal(rng, (8, 8, 6))) / 3 if hybrid else None


def ascend(channel, analog, steps, error=None):
    """The precoders from a random start on."""
    cell = Cell(tf.ones(channel.shape[:2]), None if analog is None else tf.constant(pack(analog)))
    start = project(tf.constant(pack(complex_normal(np.random.default_rng(1), channel.shape))), cell.analog)
    path = LineSearchAscent(Paper()).path(start, Belief(tf.constant(pack(channel)), error), cell)
    return [unpack(beams).conj().mT for beams in islice(path, steps + 1)]


@pytest.mark.parametrize("snr_db", [-20, 15, 50])
@pytest.mark.parametrize(("antennas", "hybrid"), [(1, False), (2, True)])
def test_no_step_lowers_any_drop_s_rate_or_leaves_the_power_limit(snr_db, antennas, hybrid):
    channel, analog = problem(snr_db, antennas=antennas, hybrid=hybrid)
    path = ascend(channel, analog, 10)
    rates = np.stack([sum_rate(channel, precoder) for precoder in path])
    assert (rates[1:] > rates[:-1] * (1 - 1e-4)).all()
    assert (rates[-1] > 1.5 * rates[0]).all()
    np.testing.assert_allclose([power(precoder, analog) for precoder in path], 1, atol=1e-4)


def test_thirty_steps_from_a_random_start_come_close_to_wmmse():
    channel, _ = problem(10)
    assert sum_rate(channel, ascend(channel, None, 30)[-1]).mean() > 0.97 * sum_rate(channel, wmmse(channel)).mean()


def test_with_error_one_user_reaches_the_best_ratio_of_signal_to_noise_and_leak():
    channel, analog = problem(10, users=1, hybrid=True)
    variance = 0.1 * np.mean(np.abs(channel) ** 2, axis=(1, 2, 3))
    h, w = channel[:, 0], ascend(channel, analog, 30, error=0.1)[-1][:, 0]
    ratio = np.abs(h @ w)[:, 0, 0] ** 2 / (1 + variance * np.sum(np.abs(w) ** 2, axis=(1, 2)))
    best = h @ np.linalg.solve(analog.conj().mT @ analog + variance[:, None, None] * np.eye(6), h.conj().mT)
    np.testing.assert_allclose(ratio, best[:, 0, 0].real, rtol=1e-3)


def test_a_zero_channel_leaves_the_start_alone():
    path = ascend(np.zeros((2, 3, 1, 6), complex), None, 4, error=0.1)
    np.testing.assert_allclose(path[-1], path[0], atol=1e-6)
