"""From stored gains to the noise-normalised channel h / σ that a model sees, whose mean |h / σ|² is the SNR."""

import math
from typing import NamedTuple

import numpy as np

from tf_edn.errors import InputError

# Channels this far from the system's SNR are more likely in other units than meant.
_SUSPECT_DB = 20
# Past this, single precision no longer holds the signal and the noise together.
_UNUSABLE_DB = 90


class Scale(NamedTuple):
    factor: float  # from raw values to noise-normalised ones
    note: str
    suspect: bool


def choose_scale(mean_gain: float, snr_db: float, noise_power: float | None, recorded: float | None) -> Scale:
    """What to multiply raw values by, and why.

    A given noise power comes first, then a scale recorded in training. With neither, the channels as a
    whole are brought to `snr_db`, so users keep their relative gains.
    """
    gain_db = 10 * math.log10(mean_gain)
    if noise_power is not None:
        if not 0 < noise_power < math.inf:
            raise InputError(f"`noise_power` should be a positive power, not in dB, got {noise_power}")
        factor, why = noise_power**-0.5, f"for a noise power of {noise_power:g}"
    elif recorded is not None:
        factor, why = recorded, "the scale recorded in training"
    else:
        factor, why = 10 ** ((snr_db - gain_db) / 20), "as a whole"
    reached = mean_snr_db(mean_gain, factor)
    note = f"mean gain {gain_db:.1f} dB; multiplied by {factor:.4g}, {why}, the mean SNR is {reached:.1f} dB"
    if abs(reached - snr_db) <= _SUSPECT_DB:
        return Scale(factor, note, False)
    advice = f"`noise_power={10 ** ((gain_db - snr_db) / 10):.3g}` would give the system's {snr_db:g} dB"
    if abs(reached - snr_db) > _UNUSABLE_DB:
        raise InputError(f"{note}, which is out of range: {advice}")
    return Scale(factor, f"{note}: {advice}", True)


def mean_snr_db(mean_gain: float, factor: float) -> float:
    return 10 * math.log10(mean_gain) + 20 * math.log10(factor)


def scaled(channels: np.ndarray, factor: float) -> np.ndarray:
    if channels.dtype == np.complex64 and 1e-30 < factor < 1e30:
        return channels * np.float32(factor)
    # In double precision, where neither tiny gains nor their huge factor leave the range.
    return (channels * np.float64(factor)).astype(np.complex64)
