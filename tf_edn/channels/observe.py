"""From a channel at 0 dB to the noise-normalised one, and to what a user measures of it."""

import numpy as np
from numpy.typing import ArrayLike


def complex_normal(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Independent CN(0, 1) values, as complex64."""
    parts = rng.standard_normal((*shape, 2), dtype=np.float32)
    parts *= np.float32(np.sqrt(0.5))
    return parts.view(np.complex64)[..., 0]


def observe(
    channel: np.ndarray, snr_db: ArrayLike, error_variance: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The true channel divided by the noise amplitude, and the users' estimate of it.

    `channel` is [drops, K, M, N] or [drops, K, F, M, N], at 0 dB. `snr_db` is a scalar or [drops, K or 1].
    The estimate's error is white, with `error_variance` in units of the noise.
    """
    amplitude = (10 ** (np.asarray(snr_db) / 20)).astype(np.float32)
    true = channel * amplitude.reshape(amplitude.shape + (1,) * max(2, channel.ndim - 2))
    error = complex_normal(rng, true.shape)
    error *= np.float32(np.sqrt(error_variance))
    return true, true + error
