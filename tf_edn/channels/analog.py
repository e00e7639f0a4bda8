"""The analog beamformers of hybrid arrays. Each column has unit norm and entries of one magnitude."""

from dataclasses import dataclass

import numpy as np

from tf_edn.channels.geometry import phasors, steering
from tf_edn.channels.near_field import Positions, path_lengths
from tf_edn.channels.sectors import user_sectors
from tf_edn.config.schema import Config, NearField

SPEED_OF_LIGHT = 299_792_458.0


def steering_angles(config: Config) -> np.ndarray:
    """The azimuth of each far-field RF chain [N], spread evenly over the cell or over the users' sectors."""
    centres, width = user_sectors(config)
    if config.channel.layout == "single-cell":
        centres = centres[:1]
    chains = config.system.rf_chains
    sector, offset = np.divmod((np.arange(chains) + 0.5) * len(centres) / chains, 1)
    return centres[sector.astype(int)] + (offset - 0.5) * width


def fixed_analog(config: Config) -> np.ndarray | None:
    """The analog matrix of a far-field hybrid system, complex64 [antennas, N]. Other systems have no fixed one."""
    if config.system.beamforming != "far-hybrid":
        return None
    return np.ascontiguousarray(steering(config.system.array, np.sin(steering_angles(config))).T, np.complex64)


@dataclass(frozen=True)
class Focus:
    """The hardware settings that focus RF chain k on user k."""

    delays: np.ndarray  # seconds, all ≥ 0, [..., K, subarrays]
    phases: np.ndarray  # radians in [0, 2π], [..., K, subarrays, antennas of a subarray]
    carrier: float  # hertz

    def matrix(self, frequency: float | None = None) -> np.ndarray:
        """The analog matrix, complex64 [..., antennas, K], at the carrier or at another frequency in hertz."""
        turns = self.delays * (self.carrier if frequency is None else frequency)
        angle = self.phases - 2 * np.pi * (turns - np.rint(turns))[..., None]
        rows = phasors(angle.astype(np.float32)).reshape(*self.delays.shape[:-1], -1)
        return np.ascontiguousarray(rows.swapaxes(-1, -2)) * rows.shape[-1] ** -0.5


def focus(positions: Positions, antennas: int, model: NearField) -> Focus:
    """The conjugate match to users at `positions`.

    Each true-time delay holds its subarray back until the farthest one's wave has caught up, at
    every frequency. The phase shifters steer within the subarray and cancel the phase that is left.
    """
    lengths = path_lengths(positions, antennas, model)
    lead = lengths[..., 0].max(-1, keepdims=True) - lengths[..., 0]
    turns = (lengths + lead[..., None]) / model.wavelength
    return Focus(lead / SPEED_OF_LIGHT, 2 * np.pi * (turns - np.floor(turns)), SPEED_OF_LIGHT / model.wavelength)
