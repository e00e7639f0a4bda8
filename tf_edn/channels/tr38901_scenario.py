"""Sionna 1's UMa and UMi, corrected where they depart from TR 38.901, and with the tables of V16.1 or V19.2.

Sionna 1 gives an indoor user no line of sight outside the building, uses the 2D distance for the 3D one, and has one
building model for every carrier. Release 19 narrows UMa's departures, which raises eType II's SGCS by about 0.05.
"""

import importlib.resources
import json
from pathlib import Path
from typing import Any

import numpy as np
import tensorflow as tf
from sionna.phy.channel import tr38901

from tf_edn.config.tr38901 import Tr38901

_SCENARIOS = {"uma": tr38901.UMaScenario, "umi": tr38901.UMiScenario}

# The figures of Table 7.5-6 that Release 19 changed, by Sionna's names. A parameter is a log10(b + carrier in GHz) + c.
_CHANGES: dict[str, dict[str, float]] = {
    "UMa_LoS.json": {
        "muDSa": -0.0794,
        "muDSc": -7.067,
        "sigmaDSa": 0.026,
        "sigmaDSc": 0.57,
        "muASDa": 0.0,
        "muASDc": 0.92,
        "sigmaASDc": 0.31,
        "muASAc": 1.76,
        "sigmaASAc": 0.19,
        "muZSAc": 0.96,
        "sigmaZSAc": 0.15,
        "cASD": 3.58,
    },
    "UMa_NLoS.json": {
        "muDSa": -0.134,
        "muDSc": -6.47,
        "muASDa": 0.0,
        "muASDc": 1.09,
        "sigmaASDc": 0.44,
        "muASAa": -0.25,
        "muASAc": 2.04,
        "sigmaASAa": -0.03,
        "sigmaASAc": 0.17,
        "muZSAa": -0.2856,
        "muZSAc": 1.445,
        "sigmaZSAc": 0.17,
        "cASD": 1.8,
    },
    "UMa_O2I.json": {"muASDc": 0.58, "sigmaASDc": 0.7, "cASD": 1.8},
    "UMi_LoS.json": {
        "muDSa": -0.18,
        "muDSc": -7.28,
        "sigmaDSc": 0.39,
        "sigmaASDa": 0.08,
        "sigmaASDb": 1.0,
        "sigmaASDc": 0.29,
        "muASAa": -0.07,
        "muASAc": 1.66,
        "sigmaASAa": 0.021,
        "sigmaASAc": 0.26,
        "muZSAa": -0.11,
        "muZSAc": 0.81,
        "sigmaZSAa": -0.03,
        "sigmaZSAc": 0.29,
    },
    "UMi_NLoS.json": {
        "muDSa": -0.22,
        "muDSc": -6.87,
        "sigmaDSa": 0.19,
        "sigmaDSc": 0.22,
        "muASDa": -0.24,
        "muASDc": 1.54,
        "sigmaASDa": 0.1,
        "muASAa": -0.07,
        "muASAc": 1.76,
        "sigmaASAc": 0.27,
        "muZSAa": -0.03,
        "sigmaZSAa": -0.05,
        "sigmaZSAc": 0.35,
    },
    "UMi_O2I.json": {},
}
# The last of Sionna's seven large-scale parameters is the zenith spread of departure.
_IS_ZSD = np.arange(7) == 6


def scenario_of(settings: Tr38901, topology: list[np.ndarray], rng: np.random.Generator, folder: Path) -> Any:
    """The scenario of a `topology` with one user in each batch. Sionna reads its tables from files, put in `folder`."""
    base: Any = _SCENARIOS[settings.scenario]
    element = tr38901.Antenna("single", "V", "omni", settings.carrier)
    arguments = (settings.carrier, "low", element, element, "downlink")
    users, sites, *motion, indoor = topology
    offset = users - sites
    # Table 7.4.3-3 draws the distance indoors once, and 7.4.3.1 takes the lesser of two draws.
    below_6_ghz = settings.carrier < 6e9
    depth = (rng.uniform(0, 25, (1 if below_6_ghz else 2, *indoor.shape)).min(0) * indoor).astype(np.float32)
    # Line of sight depends on the distance to the building's wall.
    walls = base(*arguments)
    outside = np.maximum(1 - depth / np.linalg.norm(offset[..., :2], axis=-1), 1e-3)[..., None]
    at_wall = np.concatenate([sites[..., :2] + offset[..., :2] * outside, users[..., 2:]], -1)
    walls.set_topology(*map(tf.constant, (at_wall, sites, *motion, indoor & False)))

    class Outdoors(base):
        distance_3d = tf.constant(np.linalg.norm(offset, axis=-1)[:, None])
        los = walls.los
        if settings.release == 19:
            los_parameter_filepath = _write_table(walls.los_parameter_filepath, folder)
            nlos_parameter_filepath = _write_table(walls.nlos_parameter_filepath, folder)
            o2i_parameter_filepath = _write_table(walls.o2i_parameter_filepath, folder)

    outdoors = Outdoors(*arguments)
    outdoors.set_topology(*map(tf.constant, (users, sites, *motion, indoor & False)))

    class Scenario(Outdoors):
        """An indoor user's path loss and zenith of departure follow the outdoor part of its path."""

        los = walls.los & ~indoor[:, None]
        distance_2d_in = tf.constant(depth[:, None])
        basic_pathloss = outdoors.basic_pathloss
        zod_offset = outdoors.zod_offset

        @property
        def lsp_log_mean(self) -> tf.Tensor:
            return tf.where(_IS_ZSD, outdoors.lsp_log_mean, super().lsp_log_mean)

        @property
        def lsp_log_std(self) -> tf.Tensor:
            return tf.where(_IS_ZSD, outdoors.lsp_log_std, super().lsp_log_std)

        def path_loss_db(self) -> tf.Tensor:
            if below_6_ghz:
                return self.basic_pathloss + (20 * indoor + 0.5 * depth)[:, None].astype(np.float32)
            return tr38901.LSPGenerator(self).sample_pathloss()

    scenario = Scenario(*arguments)
    scenario.set_topology(*map(tf.constant, topology))
    return scenario


def _write_table(name: str, folder: Path) -> str:
    table = json.loads(importlib.resources.files(tr38901).joinpath("models", name).read_text())
    (folder / name).write_text(json.dumps(table | _CHANGES[name]))
    return str(folder.resolve() / name)
