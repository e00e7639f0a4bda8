"""The script that draws a pool's rays: SETTINGS_JSON OUT. It prints how many users each step adds."""

import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import sionna.phy
from sionna.phy.channel import gen_single_sector_topology, tr38901

from tf_edn.channels.analog import SPEED_OF_LIGHT
from tf_edn.channels.rays import RAYS_PER_TAP, TAPS, USER
from tf_edn.channels.tr38901_scenario import scenario_of
from tf_edn.config.tr38901 import Tr38901

_USERS_AT_ONCE = 1024
# Table 7.5-5: the sub-cluster of each ray of the two strongest clusters, and the delay between sub-clusters in cDS.
_SUB_CLUSTER = np.array([0] * 8 + [1] * 4 + [2] * 4 + [1] * 2 + [0] * 2)
_SUB_CLUSTER_DELAY = 1.28
_WEAKEST_CLUSTER = 10**-2.5


def draw_links(settings: Tr38901, count: int, rng: np.random.Generator) -> tuple[Any, Any, Any]:
    """Steps 1 to 9 of TR 38.901 7.5 for `count` users: Sionna's scenario, large-scale parameters and rays."""
    drawn = gen_single_sector_topology(
        count, 1, settings.scenario, isd=settings.site_distance, indoor_probability=settings.indoor_share
    )
    users, _, _, facing, _, indoor = topology = [np.array(part) for part in drawn]
    facing[..., 1] = settings.downtilt
    if settings.upper_floors:
        users[..., 2] += 3 * indoor * rng.integers(rng.integers(4, 9, indoor.shape))
    with tempfile.TemporaryDirectory() as folder:
        scenario = scenario_of(settings, topology, rng, Path(folder))
    large_scale, small_scale = tr38901.LSPGenerator(scenario), tr38901.RaysGenerator(scenario)
    large_scale.topology_updated_callback()
    small_scale.topology_updated_callback()
    parameters = large_scale()
    rays = small_scale(parameters)
    rays.powers *= rays.powers.numpy() >= _WEAKEST_CLUSTER * rays.powers.numpy().max(-1, keepdims=True)
    return scenario, parameters, rays


def as_records(scenario: Any, parameters: Any, rays: Any, phases: np.ndarray) -> np.ndarray:
    """`USER` records [U]. `phases` [U, clusters, rays, 2, 2] are those of step 10, in radians."""

    def link(tensor: Any) -> np.ndarray:
        return np.asarray(tensor)[:, 0, 0]

    powers, k_factor = link(rays.powers), link(parameters.k_factor) * link(scenario.los)
    count, clusters = powers.shape
    every, strongest = np.arange(count)[:, None], np.argsort(-powers)[:, :2]
    # The cluster of each tap after the direct one, and which of that cluster's rays it holds.
    cluster = np.concatenate([np.broadcast_to(np.arange(clusters), powers.shape), strongest, strongest], 1)
    sub_cluster = np.repeat([0, 1, 2], [clusters, 2, 2])
    held = (sub_cluster[:, None] == _SUB_CLUSTER) | (cluster[..., None] != strongest[:, None]).all(-1, keepdims=True)

    def with_direct(direct: np.ndarray, scattered: np.ndarray) -> np.ndarray:
        whole = np.zeros((count, TAPS, *scattered.shape[2:]), scattered.dtype)
        whole.reshape(count, -1, *scattered.shape[3:])[:, 0] = direct
        whole[:, 1 : clusters + 5] = scattered
        return whole

    leakage = np.where(np.eye(2, dtype=bool), 1, link(rays.xpr)[..., None, None] ** -0.5)
    amplitude = held * np.sqrt(powers / RAYS_PER_TAP / (k_factor[:, None] + 1))[every, cluster, None]
    travelled = link(scenario.distance_3d).astype(float) * float(scenario.carrier_frequency) / SPEED_OF_LIGHT
    direct = np.sqrt(k_factor / (k_factor + 1)) * np.exp(-2j * np.pi * travelled)
    coupling = with_direct(
        direct[:, None, None] * np.diag([1, -1]),
        (leakage * np.exp(1j * phases))[every, cluster] * amplitude[..., None, None],
    )
    zenith, azimuth = np.radians(link(scenario.los_zod)), np.radians(link(scenario.los_aod))
    zod, aod, zoa, aoa = (
        with_direct(line, link(angles)[every, cluster])
        for line, angles in zip(
            (zenith, azimuth, np.pi - zenith, azimuth + np.pi), (rays.zod, rays.aod, rays.zoa, rays.aoa), strict=True
        )
    )
    panel, device = (_rotation(np.asarray(o)[:, 0]) for o in (scenario.bs_orientations, scenario.ut_orientations))
    departure, local_angles, sent = _in_frame(panel, zod, aod)
    pattern = tr38901.AntennaElement("38.901").field(*local_angles)[0].numpy()
    gain = _in_frame(device, zoa, aoa)[2].swapaxes(-1, -2) @ coupling @ sent * pattern[..., None, None]
    spread = 1e-9 * link(scenario.get_param("cDS"))[:, None]
    delay = with_direct(0 * zenith, link(rays.delays)[every, cluster] + _SUB_CLUSTER_DELAY * sub_cluster * spread)

    records = np.zeros(count, USER)
    records["gain"] = np.stack([gain.real, gain.imag], -1)
    records["departure"], records["arrival"] = departure[..., 1:], _spherical(zoa, aoa)[..., 0, :]
    records["delay"], records["device_axis"] = delay * gain.any((2, 3, 4)), device[..., 1]
    records["path_gain_db"] = 10 * np.log10(link(parameters.sf)) - link(scenario.path_loss_db())
    records["indoor"] = np.asarray(scenario.indoor)[:, 0]
    return records


def _spherical(zenith: np.ndarray, azimuth: np.ndarray) -> np.ndarray:
    """The unit vectors of radius, zenith and azimuth, as the rows of [..., 3, 3]."""
    sz, cz, sa, ca = np.sin(zenith), np.cos(zenith), np.sin(azimuth), np.cos(azimuth)
    return np.stack([sz * ca, sz * sa, cz, cz * ca, cz * sa, -sz, -sa, ca, 0 * sa], -1).reshape(*sz.shape, 3, 3)


def _rotation(orientation: np.ndarray) -> np.ndarray:
    """From an array's frame to the global one, [U, 3, 3], for its bearing, downtilt and slant (7.1-4)."""
    ahead, down, left = np.moveaxis(_spherical(np.pi / 2 + orientation[:, 1], orientation[:, 0]), 1, 0)
    cos, sin = np.cos(orientation[:, 2:]), np.sin(orientation[:, 2:])
    return np.stack([ahead, cos * left - sin * down, -sin * left - cos * down], -1)


def _in_frame(
    rotation: np.ndarray, zenith: np.ndarray, azimuth: np.ndarray
) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray], np.ndarray]:
    """Rays in an array's frame: unit vectors, zeniths and azimuths, and [..., 2, 2] from its fields to global ones."""
    axes = _spherical(zenith, azimuth) @ rotation[:, None, None]
    x, y, z = np.moveaxis(axes[..., 0, :], -1, 0)
    angles = np.arccos(z.clip(-1, 1)), np.arctan2(y, x)
    return axes[..., 0, :], angles, axes[..., 1:, :] @ _spherical(*angles)[..., 1:, :].swapaxes(-1, -2)


def write(settings: Tr38901, path: Path) -> None:
    rng = np.random.default_rng(list(settings.recipe.encode()))
    sionna.phy.config.seed = int(rng.integers(2**31))
    with path.open("wb") as file:
        for start in range(0, settings.users, _USERS_AT_ONCE):
            count = min(_USERS_AT_ONCE, settings.users - start)
            scenario, parameters, rays = draw_links(settings, count, rng)
            phases = rng.uniform(-np.pi, np.pi, (count, *rays.xpr.shape[3:], 2, 2)).astype(np.float32)
            file.write(as_records(scenario, parameters, rays, phases).tobytes())
            print(count, flush=True)


if __name__ == "__main__":
    write(Tr38901.model_validate_json(sys.argv[1]), Path(sys.argv[2]))
