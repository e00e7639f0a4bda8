"""Claims about a trained model at full size, from bytes to precoder."""

import numpy as np
import pytest

from tf_edn.baselines.rate import power, sum_rate, user_rates
from tf_edn.channels.observe import observe
from tf_edn.channels.simulate import simulator
from tf_edn.config import load_config
from tf_edn.runtime import BaseStation

NAME = "miso-single-cell"


@pytest.fixture(scope="module")
def precode(user, station):
    def precode(channel, bits=66):
        precoder = station.precode_batch(user.encode_batch(channel, bits), bits)
        assert np.isfinite(precoder).all()
        assert power(precoder).max() <= 1 + 1e-5
        return precoder

    return precode


def draw(drops=8, users=16, snr_db=15):
    rng = np.random.default_rng(4)
    return observe(simulator(load_config(NAME, [f"system.users={users}"])).draw(rng, drops).channel, snr_db, 0, rng)[0]


def test_reordering_the_users_reorders_the_precoders(user, station):
    rng = np.random.default_rng(0)
    bits, order = rng.choice(user.budgets, 16).tolist(), rng.permutation(16)
    reports = [user.encode(h, size) for h, size in zip(draw()[0], bits, strict=True)]
    reordered = station.precode([reports[k] for k in order], [bits[k] for k in order])
    np.testing.assert_allclose(reordered, station.precode(reports, bits)[order], atol=1e-4)


def test_a_common_phase_does_not_change_the_rate(precode):
    channel = draw()
    turned = channel * np.exp(2j * np.pi * np.random.default_rng(1).random((8, 16, 1, 1)))
    assert sum_rate(channel, precode(turned)).mean() == pytest.approx(sum_rate(channel, precode(channel)).mean(), 2e-3)


def test_more_bits_give_more_rate(user, precode):
    channel = draw()
    assert (np.diff([sum_rate(channel, precode(channel, bits)).mean() for bits in user.budgets]) > 5).all()


@pytest.mark.parametrize("users", [1, 2, 7, 32, 80])
def test_any_number_of_users_is_served_even_more_than_antennas(precode, users):
    channel = draw(users=users)
    assert sum_rate(channel, precode(channel)).mean() > 4 * min(users, 16)


@pytest.mark.parametrize(
    "odd",
    [lambda h: h[:, 1], lambda h: 0, lambda h: 1e-3 * h[:, 0], lambda h: 1e3 * h[:, 0]],
    ids=["twin", "zero", "60 dB weaker", "60 dB stronger"],
)
def test_one_odd_user_leaves_the_others_served(precode, odd):
    channel = draw()
    usual = user_rates(channel, precode(channel))[:, 2:].sum()
    channel[:, 0] = odd(channel)
    assert user_rates(channel, precode(channel))[:, 2:].sum() > 0.9 * usual


@pytest.mark.parametrize(("snr_db", "least"), [(-20, 0.4), (60, 80)])
def test_extreme_snrs_still_give_a_useful_precoder(precode, snr_db, least):
    channel = draw(snr_db=snr_db)
    assert sum_rate(channel, precode(channel)).mean() > least


def test_random_bit_strings_decode_within_the_power_limit(user, station):
    rng = np.random.default_rng(2)
    for bits in user.budgets:
        strings = rng.integers(2, size=(64, 16, bits), dtype=np.uint8)
        strings[0], strings[1] = 0, 1
        precoder = station.precode_batch([[np.packbits(s).tobytes() for s in drop] for drop in strings], bits)
        np.testing.assert_allclose(power(precoder), 1, atol=1e-4)


def test_every_16_bit_string_decodes_within_the_power_limit(structured_run):
    station = BaseStation.load(structured_run / "bundle")
    reports = [value.to_bytes(2) for value in np.random.default_rng(3).permutation(2**16).tolist()]
    precoder = station.precode_batch([reports[at : at + 16] for at in range(0, 2**16, 16)], 16)
    np.testing.assert_allclose(power(precoder), 1, atol=1e-4)
