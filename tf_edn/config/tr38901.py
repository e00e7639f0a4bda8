"""The settings of a pool of 3GPP TR 38.901 channels. The defaults follow the evaluations of TR 38.843."""

import math
from typing import Annotated, Literal

from pydantic import Field

from tf_edn.config.section import Probability, Section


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
    # Path loss and shadow fading. Without them, users have about the same gain.
    path_loss: bool = False
    users: Annotated[int, Field(ge=8, le=1_000_000)] = 8192
    seed: Annotated[int, Field(ge=0, lt=2**31)] = 38901
