"""The near-field channel: one line-of-sight path, seen as a plane wave by each subarray of a ULA."""

from dataclasses import dataclass

import numpy as np

from tf_edn.channels.geometry import phasors
from tf_edn.channels.observe import complex_normal
from tf_edn.channels.sectors import draw_azimuths
from tf_edn.config.schema import Config, NearField


@dataclass(frozen=True)
class Positions:
    """Users as seen from the array's first antenna."""

    distance: np.ndarray  # metres, [..., K]
    azimuth: np.ndarray  # radians from broadside, positive towards the later antennas, [..., K]


def draw_positions(config: Config, rng: np.random.Generator, count: int) -> Positions:
    model = config.channel.near_field
    azimuth = draw_azimuths(config, rng, count)[..., 0]
    distance = rng.normal(model.distance_mean, model.distance_std, azimuth.shape)
    return Positions(np.maximum(distance, model.distance_min), azimuth)


def locate(positions: Positions, model: NearField, rng: np.random.Generator) -> Positions:
    """Where the base station believes the users to be."""
    distance = rng.normal(positions.distance, model.distance_error)
    return Positions(np.maximum(distance, model.distance_min), rng.normal(positions.azimuth, model.angle_error))


def path_lengths(positions: Positions, antennas: int, model: NearField) -> np.ndarray:
    """Metres from each antenna to each user, [..., K, subarrays, antennas of a subarray].

    They are exact at a subarray's first antenna, and r − q·d·sin θ at the q-th one after it.
    """
    along = (np.arange(antennas) * model.wavelength / 2).reshape(model.subarrays, -1)
    sideways = (positions.distance * np.sin(positions.azimuth))[..., None, None] - along[:, :1]
    reach = np.hypot(sideways, (positions.distance * np.cos(positions.azimuth))[..., None, None])
    return reach - along[0] * sideways / reach


def line_of_sight(positions: Positions, antennas: int, model: NearField) -> np.ndarray:
    """exp(−j2π·length/λ), as complex64 [..., K, antennas]."""
    # Whole wavelengths go before the cast: a path is thousands of them long.
    turns = path_lengths(positions, antennas, model) / model.wavelength
    turns = (turns - np.rint(turns)).astype(np.float32)
    return phasors(-2 * np.pi * turns).reshape(*positions.distance.shape, antennas)


def near_field_channel(config: Config, positions: Positions, rng: np.random.Generator) -> np.ndarray:
    """complex64 [drops, K, 1, antennas], with a CN(0, 1) gain for each user."""
    response = line_of_sight(positions, config.system.array.antennas, config.channel.near_field)
    return complex_normal(rng, positions.distance.shape)[..., None, None] * response[..., None, :]
