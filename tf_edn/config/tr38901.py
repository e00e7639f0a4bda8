"""The settings of a pool of 3GPP TR 38.901 channels. The defaults follow the evaluations of TR 38.843."""

import math
from typing import Annotated, Literal

from pydantic import Field

from tf_edn.config.section import Probability, Section

_THERMAL_NOISE_DBM_PER_HZ = -174.0
_DRAWN_WITH = {"scenario", "release", "carrier", "site_distance", "indoor_share", "downtilt", "upper_floors"}


class Tr38901(Section):
    scenario: Literal["uma", "umi"] = "uma"
    # The edition whose large-scale parameters are drawn: V16.1 or V19.2.
    release: Literal[16, 19] = 19
    # In hertz. The model holds from 0.5 to 100 GHz.
    carrier: Annotated[float, Field(ge=0.5e9, le=100e9)] = 2e9
    subcarrier_spacing: Annotated[float, Field(ge=1e3, le=2e6)] = 15e3
    # A wideband system has one sample for each resource block.
    subcarriers_per_sample: Annotated[int, Field(ge=1, le=192)] = 12
    site_distance: Annotated[float, Field(ge=100, le=5000)] = 200.0
    indoor_share: Probability = 0.8
    downtilt: Annotated[float, Field(ge=-math.pi / 2, le=math.pi / 2)] = math.radians(12)
    # The elements of a column that feed one port in phase, and their spacing in wavelengths.
    elements_per_port: Annotated[int, Field(ge=1, le=16)] = 4
    vertical_spacing: Annotated[float, Field(ge=0.1, le=4)] = 0.8
    # Indoor users are spread over the floors of Table 7.2-1. Otherwise every user is 1.5 m high.
    upper_floors: bool = False
    # With path loss and shadow fading, the SNR follows from the three settings below, and not from system.snr_db.
    path_loss: bool = False
    transmit_power_dbm: Annotated[float, Field(ge=-30, le=90)] = 41.0
    # The hertz over which that power is spread.
    bandwidth: Annotated[float, Field(ge=1e3, le=1e10)] = 10e6
    # The user's. Add any margin for other cells' interference.
    noise_figure_db: Annotated[float, Field(ge=0, le=60)] = 9.0
    # In sequences, each user moves on a circle of this radius, from a random heading.
    indoor_speed_kmh: Annotated[float, Field(ge=0, le=500)] = 3.0
    outdoor_speed_kmh: Annotated[float, Field(ge=0, le=500)] = 30.0
    turn_radius: Annotated[float, Field(ge=0.1, le=1e6)] = 100.0
    users: Annotated[int, Field(ge=8, le=1_000_000)] = 8192
    seed: Annotated[int, Field(ge=0, lt=2**31)] = 38901

    @property
    def link_budget_db(self) -> float:
        """The transmit power over the receiver's noise power."""
        noise_dbm = _THERMAL_NOISE_DBM_PER_HZ + 10 * math.log10(self.bandwidth) + self.noise_figure_db
        return self.transmit_power_dbm - noise_dbm

    @property
    def recipe(self) -> str:
        """All that the rays depend on. Pools with different recipes share no user."""
        return self.model_dump_json(include={*_DRAWN_WITH, "users", "seed"})
