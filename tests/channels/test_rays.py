"""Rays against Sionna's own channels, and their path loss against TR 38.901."""

import numpy as np
import pytest
import sionna.phy
from sionna.phy.channel import tr38901

from tf_edn.channels.rays import Panel, Rays, centred
from tf_edn.channels.tr38901_sionna import as_records, draw_links
from tf_edn.config.tr38901 import Tr38901


def links(count, **settings):
    sionna.phy.config.seed = 5
    return draw_links(Tr38901(**settings), count, np.random.default_rng(5))


def path_gains_db(**settings):
    scenario, parameters, _ = links(2000, **settings)
    gains = 10 * np.log10(parameters.sf) - scenario.path_loss_db().numpy()
    return gains.ravel(), scenario.indoor.numpy().ravel()


@pytest.mark.parametrize(
    ("panel", "polarisation", "device"),
    [
        (Panel(4, 2, 2, 4), ("dual", "cross"), (1, 2, "dual", "VH")),
        (Panel(5, 3, 1, 1, 0.5), ("single", "V"), (1, 3, "single", "V")),
    ],
)
def test_moving_users_have_sionnas_channels(panel, polarisation, device):
    scenario, parameters, rays = links(8, indoor_share=0.3)
    assert 0 < np.sum(scenario.los) < 8
    rows = panel.rows * panel.elements_per_port
    station = tr38901.PanelArray(rows, panel.columns, *polarisation, "38.901", 2e9, 1, 1, None, None, panel[-1])
    device = tr38901.PanelArray(*device, "omni", 2e9)
    velocity = np.random.default_rng(0).normal(0, 8, (8, 1, 3)).astype(np.float32)
    zenith, azimuth = np.radians(scenario.los_zod), np.radians(scenario.los_aod)
    # Sionna 1 turns the direct path's phase the wrong way with distance, which the minus undoes.
    line = azimuth + np.pi, azimuth, np.pi - zenith, zenith, scenario.los, -scenario.distance_3d
    topology = tr38901.Topology(velocity, "rx", *line, scenario.bs_orientations, scenario.ut_orientations)
    generator = tr38901.ChannelCoefficientsGenerator(2e9, station, device, subclustering=True)
    drawn = generator(3, 200.0, parameters.k_factor, rays, topology, scenario.get_param("cDS") * 1e-9, debug=True)
    taps, delays, phases, times = (part.numpy() for part in drawn)
    ports = taps.reshape(8, 24, device.num_ant, -1, panel.elements_per_port, 3).sum(4) / panel.elements_per_port**0.5
    frequencies = centred(12, 720e3)
    theirs = np.einsum("ufd,udmnt->utfmn", np.exp(-2j * np.pi * frequencies[:, None] * delays[:, 0]), ports)

    pool = Rays(as_records(scenario, parameters, rays, phases.reshape(8, 20, 20, 2, 2)), 2e9)
    ours = pool.channels(frequencies, panel, int(device.num_ant), velocity * times[:, None])
    error, power = (np.sum(np.abs(part) ** 2, (1, 2, 3, 4)) for part in (ours - theirs, theirs))
    assert (error < 1e-3 * power).all() and np.median(error / power) < 1e-5


@pytest.mark.parametrize(("file", "carrier"), [("uma_rays.npz", 2e9), ("uma35_rays.npz", 3.5e9)])
def test_path_gains_are_like_those_that_sionna_2_drew(shared_data, file, carrier):
    (gains, indoor), reference = path_gains_db(carrier=carrier), np.load(shared_data / file)
    for inside in (True, False):
        ours, theirs = gains[indoor == inside], reference["path_gain_db"][reference["indoor"] == inside]
        error = 3 * np.sqrt(ours.var() / len(ours) + theirs.var() / len(theirs))
        assert abs(ours.mean() - theirs.mean()) < error and abs(ours.std() - theirs.std()) < error


def test_indoor_users_of_umi_at_28_ghz_have_the_standards_median_loss():
    gains, _ = path_gains_db(scenario="umi", carrier=28e9, indoor_share=1)
    assert np.median(-gains) == pytest.approx(131.7, abs=1.5)


def test_upper_floors_are_those_of_the_standard():
    scenario = links(2000, upper_floors=True)[0]
    heights, indoor = scenario.h_ut.numpy(), scenario.indoor.numpy()
    assert set(heights[~indoor]) == {1.5} and set(heights[indoor]) == set(1.5 + 3 * np.arange(8))
    assert heights[indoor].mean() == pytest.approx(9, abs=0.5)  # buildings of 4 to 8 floors
