"""Sionna 1's UMa and UMi, which follow TR 38.901 V16.1, brought to V19.2 as Sionna 2 draws them.

It matters: Release 19 narrows UMa's spread of departures, which raises eType II's SGCS by about 0.05.
"""

import importlib.resources
import json
from pathlib import Path
from typing import Any

import numpy as np
import tensorflow as tf
from sionna.phy.channel import tr38901

SCENARIOS = {"uma": tr38901.UMaScenario, "umi": tr38901.UMiScenario}

# The figures of Table 7.5-6 that changed, by Sionna's names. A parameter is a log10(b + carrier in GHz) + c.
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


def release19_scenario(name: str, folder: Path, **settings: Any) -> tr38901.SystemLevelScenario:
    """The scenario with these `settings`. Sionna reads its tables from files, which are written in `folder`."""
    base: Any = SCENARIOS[name]
    outdoors = base(**settings)

    class Release19(base):
        """Under Tables 7.5-7 and 7.5-8, an indoor user's zenith of departure follows the outdoor part of its path."""

        los_parameter_filepath = _write_table(outdoors.los_parameter_filepath, folder)
        nlos_parameter_filepath = _write_table(outdoors.nlos_parameter_filepath, folder)
        o2i_parameter_filepath = _write_table(outdoors.o2i_parameter_filepath, folder)

        def set_topology(self, *topology: Any) -> bool:
            outdoors.set_topology(*topology[:5], in_state=tf.zeros_like(topology[5]))
            return super().set_topology(*topology)

        @property
        def lsp_log_mean(self) -> tf.Tensor:
            return tf.where(self.indoor[:, None, :, None] & _IS_ZSD, outdoors.lsp_log_mean, super().lsp_log_mean)

        @property
        def lsp_log_std(self) -> tf.Tensor:
            return tf.where(self.indoor[:, None, :, None] & _IS_ZSD, outdoors.lsp_log_std, super().lsp_log_std)

        @property
        def zod_offset(self) -> tf.Tensor:
            return tf.where(self.indoor[:, None], outdoors.zod_offset, super().zod_offset)

    return Release19(**settings)


def _write_table(name: str, folder: Path) -> str:
    table = json.loads(importlib.resources.files(tr38901).joinpath("models", name).read_text())
    (folder / name).write_text(json.dumps(table | _CHANGES[name]))
    return str(folder.resolve() / name)
