"""What a scheduler gets from a trained base station, beside the float64 WMMSE on the same decoded channel."""

import numpy as np
import pytest
import tensorflow as tf

from tf_edn.baselines.rate import sum_rate, user_rates
from tf_edn.baselines.wmmse import wmmse
from tf_edn.channels.observe import observe
from tf_edn.channels.simulate import simulator
from tf_edn.config import load_config
from tf_edn.models.edn import build_model
from tf_edn.training.pipeline import draw_batch

NAME, DROPS, USERS, ANTENNAS = "miso-single-cell", 8, 16, 64
WEIGHTS = 10 ** np.random.default_rng(1).uniform(-1, 1, (DROPS, USERS))


@pytest.fixture(scope="module")
def channel():
    rng = np.random.default_rng(0)
    return observe(simulator(load_config(NAME)).draw(rng, DROPS).channel, 15, 0, rng)[0].astype(complex)


@pytest.fixture(scope="module")
def reports(user, channel):
    return user.encode_batch(channel)


def weighted_rate(channel, precoder, weights=1):
    return (weights * user_rates(channel, precoder)).sum(-1).mean()


def robust_rate(channel, decoded, **asked):
    precoders = [wmmse(decoded.astype(complex), None, 30, error, **asked) for error in (0.03, 0.1)]
    return max(weighted_rate(channel, precoder, asked.get("weights", 1)) for precoder in precoders)


def antenna_load(precoder):
    return ANTENNAS * (np.abs(precoder) ** 2).sum((1, 3))


def test_weights_raise_the_weighted_rate_as_far_as_wmmse_does(station, channel, reports):
    result = station.decode_batch(reports, weights=WEIGHTS)
    rate = weighted_rate(channel, result.precoder, WEIGHTS)
    assert rate > 0.99 * robust_rate(channel, result.channel, weights=WEIGHTS)
    assert rate > 1.05 * weighted_rate(channel, station.precode_batch(reports), WEIGHTS)


@pytest.mark.parametrize("scale", [1e-30, 7, 1e30])
def test_only_the_ratios_of_the_weights_count(station, reports, scale):
    scaled, same = (station.precode_batch(reports, weights=scale * weights) for weights in (WEIGHTS, np.ones(USERS)))
    np.testing.assert_allclose(scaled, station.precode_batch(reports, weights=WEIGHTS), atol=1e-4)
    np.testing.assert_allclose(same, station.precode_batch(reports), atol=1e-4)


def test_a_user_of_no_weight_is_as_good_as_absent_but_keeps_its_channel(station, reports):
    result = station.decode(reports[0], weights=np.r_[0, WEIGHTS[0, 1:]])
    without = station.decode(reports[0][1:], weights=WEIGHTS[0, 1:])
    assert result.served[0] and result.channel[0].any() and not result.precoder[0].any() and result.rates[0] == 0
    np.testing.assert_allclose(result.precoder[1:], without.precoder, atol=1e-3)


def test_a_drop_does_not_depend_on_the_others_in_its_batch_or_on_the_order_of_its_users(station, reports):
    weights, order = np.stack([np.linspace(1, 2, USERS), WEIGHTS[1]]), np.random.default_rng(2).permutation(USERS)
    for drop, together in enumerate(station.precode_batch(reports[:2], weights=weights)):
        alone = station.precode([reports[drop][k] for k in order], weights=weights[drop, order])
        np.testing.assert_allclose(alone, together[order], atol=1e-3)


@pytest.mark.parametrize("difference", [0, 0.05], ids=["correlated_users", "near correlated_users"])
def test_copies_of_the_users_cost_next_to_nothing(user, station, channel, difference):
    distinct = channel[:, :4]
    copies = np.repeat(distinct, 4, axis=1) + difference * channel[::-1]
    with_copies, alone = (sum_rate(h, station.precode_batch(user.encode_batch(h))).mean() for h in (copies, distinct))
    assert with_copies > 0.97 * alone


@pytest.mark.parametrize(("weights", "winner"), [(None, 0), ([1, 2], 1)])
def test_of_two_correlated_users_the_heavier_is_served_or_else_the_first(station, reports, weights, winner):
    precoder = station.precode([reports[0][0]] * 2, weights=weights)
    assert np.linalg.norm(precoder[winner]) ** 2 > 0.999


def test_a_load_of_twice_the_antennas_is_served_as_well_as_by_wmmse(station, channel, reports):
    overloaded = channel.reshape(1, DROPS * USERS, 1, ANTENNAS)
    result = station.decode_batch([[report for drop in reports for report in drop]])
    assert weighted_rate(overloaded, result.precoder) > 0.99 * robust_rate(overloaded, result.channel)


def test_the_limit_for_each_antenna_holds_and_costs_less_than_scaling_down(station, channel, reports):
    result, free = station.decode_batch(reports, power_limit="per-antenna"), station.precode_batch(reports)
    assert antenna_load(result.precoder).max() <= 1 + 1e-4 < 1.3 < antenna_load(free).max()
    rate, clipped = (
        weighted_rate(channel, result.precoder),
        free / np.sqrt(antenna_load(free).clip(1))[:, None, :, None],
    )
    assert rate > 0.99 * robust_rate(channel, result.channel, per_antenna=True)
    assert rate > 1.02 * weighted_rate(channel, clipped)


@pytest.mark.parametrize("asked", [{}, {"weights": WEIGHTS, "power_limit": "per-antenna"}], ids=["plain", "scheduled"])
def test_expected_rates_allow_for_the_reports_error(station, channel, reports, asked):
    result = station.decode_batch(reports, **asked)
    true, trusting = user_rates(channel, result.precoder), user_rates(result.channel, result.precoder)
    assert result.rates.mean() == pytest.approx(true.mean(), rel=0.05)
    assert np.abs(result.rates - true).mean() < min(0.1 * true.mean(), 0.6 * np.abs(trusting - true).mean())


def test_a_training_step_on_weighted_drops_maximises_the_weighted_rate(tiny_config):
    config = tiny_config("architecture=structured", "training.loss=unsupervised", "training.weighted_share=1")
    model, source = build_model(config), simulator(config)
    model.encoder.prepare(source, np.random.default_rng(0))
    model.configure(config.schedule, config.training.loss, freeze_encoder=True)
    batch = draw_batch(config, source, "joint", 0)
    batch = batch._replace(**{name: tf.constant(value) for name, value in batch.present().items()})
    losses = [float(model.train_step(batch)["loss"]) for _ in range(4)]
    unweighted = float(model.train_step(batch._replace(weights=None))["loss"])
    # The weights have a mean of 1, so favouring the heavy users is worth more than any plain sum rate.
    assert losses[-1] < losses[0] < 1.05 * unweighted < 0
