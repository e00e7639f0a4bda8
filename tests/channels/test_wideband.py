import numpy as np
import pytest

from tf_edn.channels.observe import observe
from tf_edn.channels.simulate import simulator
from tf_edn.config import load_config


def draw(tiny_yaml, count, **channel):
    settings = {"system.band": {"samples": 16, "subbands": 4}, "system.user_antennas": 2, "channel": channel}
    return simulator(load_config(tiny_yaml, settings)).draw(np.random.default_rng(0), count).channel


@pytest.mark.parametrize("spread", [0, 0.5, 2])
def test_frequencies_correlate_as_exponential_delays_say(tiny_yaml, spread):
    channel = draw(tiny_yaml, 1500, delay_spread=spread)
    assert channel.shape == (1500, 3, 16, 2, 8)
    measured = np.mean(channel * channel[:, :, :1].conj(), axis=(0, 1, 3, 4))
    np.testing.assert_allclose(measured, 1 / (1 + 2j * np.pi * spread * np.arange(16) / 16), atol=0.04)


def test_each_users_snr_holds_across_its_band(tiny_yaml):
    channel, snr_db = draw(tiny_yaml, 50), np.tile([0.0, 20.0, 40.0], (50, 1))
    true, estimate = observe(channel, snr_db, 0.1, np.random.default_rng(0))
    np.testing.assert_allclose(true, channel * np.array([1, 10, 100])[:, None, None, None], rtol=1e-6)
    assert np.var(estimate - true) == pytest.approx(0.1, rel=0.03)
