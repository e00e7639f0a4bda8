"""The wideband pretrained bundles, from report bytes to the rate on TR 38.901 channels."""

import numpy as np
import pytest

from tf_edn.baselines.rate import band_rates
from tf_edn.channels.observe import observe
from tf_edn.runtime import BaseStation, UserEquipment

BITS = 219


@pytest.fixture(scope="module", params=["uma-wideband", "umi-wideband"])
def ends(request):
    return UserEquipment.load(request.param), BaseStation.load(request.param)


@pytest.fixture(scope="module")
def drops(uma_pool):
    """The true channels and their estimates, each [6 drops, K, F, M, N]."""
    pool = np.load(uma_pool.path)
    pool /= np.sqrt(np.mean(np.abs(pool) ** 2))
    return observe(pool[:48].reshape(6, 8, *pool.shape[1:]), 15, 0.1, np.random.default_rng(0))


def reports_of(user, estimates, bits=BITS):
    return [user.encode_batch(drop, bits) for drop in estimates]


def test_each_follows_weights_parts_twins_and_predicts_its_rates(ends, drops):
    (user, station), (channel, estimate) = ends, drops
    reports = reports_of(user, estimate)
    plain = station.decode_batch(reports, BITS)
    rates = band_rates(channel, plain.precoder)
    assert np.abs(plain.rates - rates).mean() < 0.25 * rates.mean()

    weights = np.geomspace(0.1, 10, 8)
    weighted = band_rates(channel, station.precode_batch(reports, BITS, weights=weights))
    assert (weights * weighted).sum() > 1.1 * (weights * rates).sum()

    twice = band_rates(np.tile(channel, (1, 2, 1, 1, 1)), station.precode_batch([2 * drop for drop in reports], BITS))
    assert twice.sum() > 0.93 * rates.sum()


def test_each_gives_full_power_for_any_bit_string_and_for_flat_and_zero_channels(ends, drops):
    (user, station), estimate, rng = ends, drops[1][0], np.random.default_rng(0)
    odd = [0 * estimate[0], np.repeat(estimate[1, :1], 52, axis=0), 1e4 * estimate[2]]
    for bits in user.budgets:
        strings = [np.zeros(bits, int), np.ones(bits, int), *rng.integers(2, size=(20, bits))]
        reports = [np.packbits(string).tobytes() for string in strings] + user.encode_batch(odd, bits)
        result = station.decode_batch([reports[at : at + 5] for at in range(0, 25, 5)], bits)
        np.testing.assert_allclose(np.sum(np.abs(result.precoder) ** 2, axis=(2, 3, 4)), 1, atol=1e-3)
        assert np.isfinite(result.channel).all() and np.isfinite(result.rates).all()
