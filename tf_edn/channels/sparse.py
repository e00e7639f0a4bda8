"""The far-field channel: a few plane waves for each user."""

import math

import numpy as np

from tf_edn.channels.geometry import line_response, phasors
from tf_edn.channels.observe import complex_normal
from tf_edn.channels.sectors import draw_azimuths
from tf_edn.config.schema import Config


def draw_sparse(config: Config, rng: np.random.Generator, count: int) -> np.ndarray:
    """H = √(MN/L) Σ α·a_M(arrival)·a_N(departure)ᴴ over L paths, as complex64 [count, K, M, antennas].

    On a panel the paths also scatter in elevation, and each polarisation has its own gains α. A wideband system
    gets [count, K, F, M, antennas], where each path has an exponential delay τ and is turned by exp(−j2π·τ·f).
    """
    system, model, array = config.system, config.channel, config.system.array
    shape = (count, system.users, model.paths)
    if model.path_angles == "uniform":
        azimuth = departure = draw_azimuths(config, rng, count, model.paths)
    else:
        azimuth = draw_azimuths(config, rng, count)
        departure = azimuth + model.departure_spread * rng.standard_normal(shape)
    arrival = np.pi + azimuth + model.arrival_spread * rng.standard_normal(shape)
    gains = complex_normal(rng, (*shape, array.polarisations)) / math.sqrt(model.paths)

    # The response is a Kronecker product of two short lines, which spares most of the sines.
    if array.rows > 1:
        elevation = model.departure_spread * rng.standard_normal(shape)
        inner_size, inner, outer = array.rows, np.sin(elevation), np.sin(departure) * np.cos(elevation)
    else:
        inner_size = max(size for size in range(1, math.isqrt(array.columns) + 1) if array.columns % size == 0)
        inner = np.sin(departure)
        outer = inner * inner_size
    outer_size = array.columns * array.rows // inner_size

    received = line_response(np.sin(arrival).astype(np.float32), system.user_antennas)
    weights = received[..., :, None, None] * gains[..., None, :, None]
    weights = weights * line_response(-outer.astype(np.float32), outer_size)[..., None, None, :]
    weights = weights.reshape(*shape, -1)
    along = line_response(-inner.astype(np.float32), inner_size)
    if system.band is None:
        return (weights.swapaxes(-1, -2) @ along).reshape(count, system.users, system.user_antennas, array.antennas)

    paths = (weights[..., None] * along[..., None, :]).reshape(*shape, -1)
    channel = _delay_response(rng.exponential(model.delay_spread, shape), system.band.samples) @ paths
    return channel.reshape(count, system.users, -1, system.user_antennas, array.antennas)


def _delay_response(delays: np.ndarray, samples: int) -> np.ndarray:
    """complex64 [..., samples, L] across the band, for `delays` [..., L] in units of one over its width."""
    frequencies = (np.arange(samples) - (samples - 1) / 2) / samples
    return phasors((-2 * np.pi * frequencies[:, None] * delays[..., None, :]).astype(np.float32))
