import numpy as np
import pytest

from tf_edn.channels.analog import fixed_analog, steering_angles
from tf_edn.channels.geometry import port_positions, steering
from tf_edn.channels.observe import observe
from tf_edn.channels.simulate import simulator
from tf_edn.config import load_config
from tf_edn.config.system import Array
from tf_edn.errors import InputError

ONE_RAY = ("channel.paths=1", "channel.departure_spread=0", "channel.arrival_spread=0")
PANEL = "system.array={kind: panel, antennas: 32, rows: 2, polarisations: 2}"


def draw(preset, *overrides, count=64, seed=0):
    return simulator(load_config(preset, overrides)).draw(np.random.default_rng(seed), count)


def azimuth(channel):
    """Of a single ray, from the phase step between antennas."""
    return np.arcsin(-np.angle(channel[..., 0, 1] / channel[..., 0, 0]) / np.pi)


def test_a_panel_counts_rows_first_then_columns_then_polarisations():
    column, row, polarisation = port_positions(Array(kind="panel", antennas=32, rows=2, polarisations=2))
    assert (16 * polarisation + 2 * column + row == np.arange(32)).all()
    assert (column.max(), row.max(), polarisation.max()) == (7, 1, 1)


def test_a_panel_steers_with_a_kronecker_product():
    vector = steering(Array(kind="panel", antennas=12, rows=2, polarisations=2), 0.5, 1.0)
    np.testing.assert_allclose(vector, np.kron([1, 1], np.kron([1, 1j, -1], [1, -1])) / np.sqrt(12), atol=1e-12)


@pytest.mark.parametrize(
    "case", [("miso-single-cell",), ("mimo-spatial-division",), ("two-user",), ("mimo-single-cell", PANEL)]
)
def test_channel_entries_have_unit_mean_power(case):
    channel = draw(*case, count=1000).channel
    assert channel.dtype == np.complex64
    assert np.mean(np.abs(channel) ** 2) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("antennas", [64, 12, 7])
def test_one_path_is_a_plane_wave_at_both_ends(antennas):
    channel = draw("mimo-single-cell", *ONE_RAY, f"system.array.antennas={antennas}").channel
    sine = np.sin(azimuth(channel))[..., None, None]
    wave = np.exp(-1j * np.pi * sine * (np.arange(4)[:, None] + np.arange(antennas)))
    np.testing.assert_allclose(channel / channel[..., :1, :1], wave, atol=1e-4)


def test_users_fill_the_single_cell():
    angles = azimuth(draw("miso-single-cell", *ONE_RAY).channel)
    np.testing.assert_allclose(np.quantile(angles, [0, 0.25, 1]), [-np.pi / 4, -np.pi / 8, np.pi / 4], atol=0.05)


def test_spatial_division_keeps_each_user_in_its_own_sector():
    angles = azimuth(draw("mimo-spatial-division", *ONE_RAY).channel)
    assert (np.floor((angles + np.pi / 2) / (np.pi / 4)) == np.arange(4)).all()


def test_clustered_paths_scatter_by_the_departure_spread():
    angles = azimuth(draw("miso-single-cell", "channel.paths=1", "channel.sector=0").channel)
    assert angles.std() == pytest.approx(0.1, rel=0.1)


def test_uniform_paths_stay_in_the_sector():
    angles = azimuth(draw("two-user", "channel.paths=1", count=500).channel)
    assert np.abs(angles).max() == pytest.approx(np.pi / 6, abs=0.005)


def test_a_panel_has_one_direction_but_independent_gains_on_its_polarisations():
    channel = draw("miso-single-cell", "channel.paths=1", PANEL).channel.reshape(-1, 2, 8, 2)
    wave = channel / channel[..., :1, :1]
    np.testing.assert_allclose(wave[:, 0], wave[:, 1], atol=1e-4)
    np.testing.assert_allclose(wave[:, 0, :, 1], wave[:, 0, :, 0] * wave[:, 0, :1, 1], atol=1e-4)
    assert np.arcsin(np.angle(wave[:, 0, 0, 1]) / np.pi).std() == pytest.approx(0.1, rel=0.1)
    assert abs(np.mean(channel[:, 0] * channel[:, 1].conj())) < 0.1


def test_drops_depend_on_the_generator_alone():
    first, again, other = (draw("near-hybrid-single-cell", count=2, seed=seed).channel for seed in (1, 1, 2))
    assert (first == again).all() and (first != other).all()


def test_single_cell_chains_are_spread_over_the_sector():
    angles = steering_angles(load_config("far-hybrid-single-cell", ["system.rf_chains=3"]))
    np.testing.assert_allclose(np.degrees(angles), [-30, 0, 30], atol=1e-9)


def test_spatial_division_spreads_m_chains_over_each_users_sector():
    overrides = ["system={users: 2, user_antennas: 2, rf_chains: 4}", f"channel.sector={np.radians(40)}"]
    angles = steering_angles(load_config("far-hybrid-spatial-division", overrides))
    np.testing.assert_allclose(np.degrees(angles), [-55, -35, 35, 55])


def test_a_chain_has_the_full_array_gain_on_a_user_in_its_direction():
    overrides = (*ONE_RAY, "channel.sector=1e-6")
    hybrid, digital = draw("far-hybrid-spatial-division", *overrides), draw("miso-spatial-division", *overrides)
    np.testing.assert_allclose(
        np.abs(np.einsum("dkk->dk", hybrid.channel[:, :, 0])), 8 * np.abs(digital.channel[..., 0, 0]), rtol=1e-4
    )
    assert hybrid.analog.shape == (64, 64, 16)
    assert fixed_analog(load_config("miso-single-cell")) is None


def test_each_user_has_its_own_snr_and_an_error_that_does_not_grow_with_it():
    snr_db = np.tile([0.0, 20.0], (200, 1))
    true, estimate = observe(np.ones((200, 2, 1, 64), np.complex64), snr_db, 0.1, np.random.default_rng(0))
    np.testing.assert_allclose(true[0, :, 0, 0], [1, 10])
    np.testing.assert_allclose(np.var(estimate - true, axis=(0, 2, 3)), 0.1, rtol=0.05)


def test_a_config_for_files_has_no_simulator():
    with pytest.raises(InputError, match="ChannelSet"):
        simulator(load_config("munich28"))
