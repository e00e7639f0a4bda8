"""From a file's raw gains to the noise-normalised channel that a model sees."""

import math

import numpy as np

from tf_edn.errors import InputError

# Channels this far from the system's SNR are more likely in other units than meant.
_SUSPECT_DB = 20
# Past this, single precision no longer holds the signal and the noise together.
_UNUSABLE_DB = 90


def choose_scale(
    mean_gain: float, snr_db: float, noise_power: float | None, recorded: float | None
) -> tuple[float, str]:
    """What to multiply raw values by, and a note that says why.

    A given noise power comes first, then a scale recorded in training. With neither, the file as a
    whole is brought to `snr_db`, so its users keep their relative gains.
    """
    gain_db = 10 * math.log10(mean_gain)
    if noise_power is not None:
        if not 0 < noise_power < math.inf:
            raise InputError(f"--noise-power should be a positive power, not in dB, got {noise_power}")
        scale, how = noise_power**-0.5, f"with a noise power of {noise_power:g}"
    elif recorded is not None:
        scale, how = recorded, "with the scale recorded in training"
    else:
        scale, how = 10 ** ((snr_db - gain_db) / 20), "scaled as a whole"
    reached = gain_db + 20 * math.log10(scale)
    note = f"mean gain {gain_db:.1f} dB; {how}, the mean SNR is {reached:.1f} dB"
    if abs(reached - snr_db) <= _SUSPECT_DB:
        return scale, note
    advice = f"--noise-power {10 ** ((gain_db - snr_db) / 10):.3g} would give the system's {snr_db:g} dB"
    if abs(reached - snr_db) > _UNUSABLE_DB:
        raise InputError(f"{note}, which is out of range: {advice}")
    return scale, f"warning: {note}: {advice}"


def scaled(channels: np.ndarray, factor: float) -> np.ndarray:
    # In double precision, where neither tiny gains nor their huge factor leave the range.
    return (channels * np.float64(factor)).astype(np.complex64)


def behind_analog(channel: np.ndarray, analog: np.ndarray) -> np.ndarray:
    """The effective channel [..., M, N]. One that is not as wide as the antennas is effective already.

    channel: [..., M, antennas or N]. analog: [..., antennas, N].
    """
    return channel @ analog if channel.shape[-1] == analog.shape[-2] else channel
