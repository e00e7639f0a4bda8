"""The script behind `tr38901.pool_file`: RECIPE_JSON OUT.npy. It prints how many users each step adds."""

import json
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import sionna.phy
from sionna.phy.channel import gen_single_sector_topology, tr38901

from tf_edn.channels.tr38901_release19 import SCENARIOS, release19_scenario

# Users times pairs of elements in one step, which bounds Sionna's tensor of rays.
_LINKS_AT_ONCE = 16_384


def draw(recipe: SimpleNamespace) -> Iterator[np.ndarray]:
    """Lots of users without end, each complex [users, samples, rx, tx] with y = Hx."""
    sionna.phy.config.seed = recipe.seed
    *_, receivers, ports = recipe.shape
    samples = recipe.shape[1] if len(recipe.shape) == 4 else 1
    frequencies = (np.arange(samples) - (samples - 1) / 2) * recipe.subcarriers_per_sample * recipe.subcarrier_spacing
    model = tr38901.SystemLevelChannel(_scenario(recipe))
    count = min(recipe.users, max(1, _LINKS_AT_ONCE // (receivers * ports * recipe.elements_per_port)))
    while True:
        users, sites, turns, _, velocities, indoors = gen_single_sector_topology(
            count, 1, recipe.scenario, isd=recipe.site_distance, indoor_probability=recipe.indoor_share
        )
        # The sector that Sionna fills is centred on a bearing of 60 degrees.
        facing = np.broadcast_to(np.array([np.pi / 3, recipe.downtilt, 0], np.float32), (count, 1, 3))
        model.set_topology(users, sites, turns, facing, velocities, indoors)
        gains, delays = (part.numpy() for part in model(1, 1.0))
        # Sionna counts elements down each column, so those of a port are neighbours.
        gains = gains.reshape(count, receivers * ports, recipe.elements_per_port, -1).sum(2)
        response = np.exp(-2j * np.pi * frequencies[:, None] * delays.reshape(count, 1, -1)) @ gains.swapaxes(1, 2)
        yield response.reshape(count, samples, receivers, ports) / np.sqrt(recipe.elements_per_port)


def _scenario(recipe: SimpleNamespace) -> tr38901.SystemLevelScenario:
    settings = {
        "carrier_frequency": recipe.carrier,
        "o2i_model": "low",
        "ut_array": _device(recipe.shape[-2], recipe.carrier),
        "bs_array": _station(recipe),
        "direction": "downlink",
        "enable_pathloss": recipe.path_loss,
        "enable_shadow_fading": recipe.path_loss,
    }
    if recipe.release == 16:
        return SCENARIOS[recipe.scenario](**settings)
    with tempfile.TemporaryDirectory() as folder:
        return release19_scenario(recipe.scenario, Path(folder), **settings)


def _station(recipe: SimpleNamespace) -> tr38901.PanelArray:
    polarisation = ("dual", "cross") if recipe.polarisations == 2 else ("single", "V")
    rows = recipe.rows * recipe.elements_per_port
    return tr38901.PanelArray(
        rows, recipe.columns, *polarisation, "38.901", recipe.carrier, element_vertical_spacing=recipe.vertical_spacing
    )


def _device(antennas: int, carrier: float) -> tr38901.PanelArray:
    """A row of omnidirectional elements, in vertical and horizontal pairs if their number is even."""
    if antennas % 2:
        return tr38901.PanelArray(1, antennas, "single", "V", "omni", carrier)
    return tr38901.PanelArray(1, antennas // 2, "dual", "VH", "omni", carrier)


def write(recipe: SimpleNamespace, path: Path) -> None:
    header = {"descr": "<c8", "fortran_order": False, "shape": tuple(recipe.shape)}
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
        lots, left = draw(recipe), recipe.users
        while left:
            lot = next(lots)[:left]
            file.write(lot.astype("<c8").tobytes())
            left -= len(lot)
            print(len(lot), flush=True)


if __name__ == "__main__":
    write(SimpleNamespace(**json.loads(sys.argv[1])), Path(sys.argv[2]))
