import numpy as np
import pytest

from tf_edn.channels.analog import SPEED_OF_LIGHT, focus
from tf_edn.channels.near_field import draw_positions, line_of_sight
from tf_edn.channels.simulate import simulator
from tf_edn.config import load_config
from tf_edn.errors import InputError

CONFIG = load_config("near-hybrid-spatial-division")
MODEL = CONFIG.channel.near_field
POSITIONS = draw_positions(CONFIG, np.random.default_rng(0), 100)


def spherical_wave(frequency):
    """From each antenna's exact distance to each user."""
    user = POSITIONS.distance * np.exp(1j * (np.pi / 2 - POSITIONS.azimuth))
    metres = np.abs(user[..., None] - np.arange(64) * MODEL.wavelength / 2)
    return np.exp(-2j * np.pi * metres * frequency / SPEED_OF_LIGHT)


def gain(wave, analog):
    return np.abs(np.einsum("dkn,dnk->dk", wave, analog)) / 8


def test_the_analog_gain_is_at_least_0_999_on_exact_spherical_waves():
    settings = focus(POSITIONS, 64, MODEL)
    assert gain(spherical_wave(settings.carrier), settings.matrix()).min() >= 0.999


def test_the_piecewise_channel_is_close_to_the_spherical_wave():
    error = line_of_sight(POSITIONS, 64, MODEL) - spherical_wave(SPEED_OF_LIGHT / MODEL.wavelength)
    assert np.abs(error).max() < 0.05


def test_delays_are_never_negative_and_no_longer_than_needed():
    settings = focus(POSITIONS, 64, MODEL)
    assert (settings.delays.min(-1) == 0).all()
    assert settings.delays.max() <= 64 * MODEL.wavelength / 2 / SPEED_OF_LIGHT
    assert settings.phases.min() >= 0 and settings.phases.max() <= 2 * np.pi


def test_delays_keep_the_focus_away_from_the_carrier_where_phase_shifts_lose_it():
    settings = focus(POSITIONS, 64, MODEL)
    wave = spherical_wave(1.05 * settings.carrier)
    assert gain(wave, settings.matrix(1.05 * settings.carrier)).min() > 0.98
    assert gain(wave, settings.matrix()).min() < 0.1


def test_no_user_is_nearer_than_the_least_distance():
    assert POSITIONS.distance.min() == MODEL.distance_min
    assert POSITIONS.distance.mean() == pytest.approx(3, abs=0.1)


@pytest.mark.parametrize(
    ("error", "given_away"), [("angle_error=0", True), ("angle_error=0.01", False), ("distance_error=2", False)]
)
def test_the_analog_matrix_gives_the_channel_away_only_with_exact_positions(error, given_away):
    config = load_config("near-hybrid-single-cell", [f"channel.near_field.{error}"])
    drops = simulator(config).draw(np.random.default_rng(0), 8)
    rows = drops.channel[:, :, 0]
    relative = rows / np.einsum("dkk->dk", rows)[..., None]
    assert np.allclose(relative, drops.analog.conj().swapaxes(1, 2) @ drops.analog, atol=1e-3) == given_away


@pytest.mark.parametrize(
    ("override", "cause"),
    [
        ("system.users=8", "rf_chains"),
        ("system.user_antennas=2", "antenna"),
        ("channel.near_field.subarrays=5", "subarrays"),
        ("system.array={kind: panel, rows: 2}", "linear array"),
        ("channel.model=sparse", "near-field"),
    ],
)
def test_an_impossible_near_field_system_is_refused(override, cause):
    with pytest.raises(InputError, match=cause):
        simulator(load_config("near-hybrid-single-cell", [override]))
