"""The channel predictor that the codebooks get. TS 38.214 leaves it to the device."""

import numpy as np

from tf_edn.baselines.blocks import adjoint
from tf_edn.channels.geometry import phasors

HISTORY = 16
# Doppler shifts, in cycles a period.
SHIFTS = (np.arange(64) + 0.5) / 64 - 0.5
# Steps longer than 1 reach in three rounds what plain ones reach in twelve.
ROUNDS, STEP = 3, 1.5
# The least noise, as a share of a user's power, which keeps the covariance invertible.
NOISE_FLOOR = 1e-4


class Predictor:
    """A Wiener filter for each user and delay tap, from `history` [users, T, F, M, N] with errors of variance `noise`.

    A tap is y(t) = Σ_ν x_ν·exp(j2π·ν·t) + n, where x_ν has one power p_ν on all M·N antennas. So y has the covariance
    R = A·diag(p)·Aᴴ + noise·I, and the prediction is a(t)ᵀ·diag(p)·Aᴴ·R⁻¹·y. The powers start as Capon's spectrum, and
    then climb the likelihood: p_ν is scaled by the energy of aᴴ·R⁻¹·y over what R expects of it.
    """

    def __init__(self, history: np.ndarray, noise: float) -> None:
        self._history, times = history, history.shape[1]
        self._past = _tones(np.arange(1 - times, 1))
        outer = (self._past[:, None] * self._past.conj()).reshape(-1, len(SHIFTS))
        taps = _taps(history).astype(complex)
        sample = taps @ adjoint(taps) / taps.shape[-1]
        floor = NOISE_FLOOR * np.mean(np.abs(taps) ** 2, axis=(1, 2, 3), keepdims=True)
        loading = np.maximum(floor, max(noise, 1e-20)) * np.eye(times)

        def spectrum(matrix: np.ndarray) -> np.ndarray:
            return (matrix.reshape(*matrix.shape[:2], -1) @ outer.conj()).real

        def inverse(power: np.ndarray) -> np.ndarray:
            return np.linalg.inv((power @ outer.T).reshape(sample.shape) + loading)

        power = times / len(SHIFTS) / spectrum(np.linalg.inv(sample + loading))
        for _ in range(ROUNDS):
            whitening = inverse(power)
            power *= np.abs(spectrum(whitening @ sample @ whitening) / spectrum(whitening)) ** STEP
        self._power, self._inverse = power, inverse(power)

    def at(self, ahead: np.ndarray) -> np.ndarray:
        """The channel so many periods after the last measurement, [users, len(ahead), F, M, N]."""
        weights = (_tones(ahead) * self._power[..., None, :]) @ adjoint(self._past) @ self._inverse
        taps = (weights @ _taps(self._history)).swapaxes(1, 2)
        return np.fft.fft(taps, axis=2).reshape(*taps.shape[:2], *self._history.shape[2:]) / np.sqrt(taps.shape[2])


def _tones(times: np.ndarray) -> np.ndarray:
    return phasors(2 * np.pi * np.outer(times, SHIFTS))


def _taps(history: np.ndarray) -> np.ndarray:
    """[users, F, T, M·N]."""
    return np.fft.ifft(history, axis=2, norm="ortho").reshape(*history.shape[:3], -1).swapaxes(1, 2)
