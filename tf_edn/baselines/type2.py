"""Wideband Type II feedback in the manner of 3GPP TS 38.214, extended to any number of ports and beams.

A report names a rotation of the oversampled DFT and some of its beams, shared by the layers and the
polarisations. Each layer adds its gain, its strongest coefficient's position, and an amplitude and a
phase for every other coefficient. Behind an analog beamformer, the beams are the RF chains themselves.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from tf_edn.baselines.blocks import divide_or_zero, strongest_layers
from tf_edn.channels.geometry import line_response
from tf_edn.config.schema import System

OVERSAMPLING = 4
USERS_PER_SEARCH = 512
AMPLITUDE_BITS, PHASE_BITS, GAIN_BITS = 3, 3, 4
AMPLITUDES = np.sqrt([0, 1 / 64, 1 / 32, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 1])


@dataclass(frozen=True)
class Type2:
    bases: np.ndarray  # [rotations, ports of a polarisation, beams], each one unitary
    polarisations: int = 1

    @classmethod
    def for_system(cls, system: System) -> Self:
        if system.hybrid:
            return cls(np.eye(system.ports)[None])
        across, up = _dft_rotations(system.array.columns), _dft_rotations(system.array.rows)
        size = system.array.columns * system.array.rows
        return cls(np.einsum("acx,bry->abcrxy", across, up).reshape(-1, size, size), system.array.polarisations)

    @property
    def max_beams(self) -> int:
        return self.bases.shape[-1]

    def bits(self, beams: int, layers: int = 1) -> int:
        """The length of one user's report."""
        coefficients = beams * self.polarisations
        layer = GAIN_BITS + _index_bits(coefficients) + (coefficients - 1) * (AMPLITUDE_BITS + PHASE_BITS)
        return _index_bits(len(self.bases)) + _index_bits(math.comb(self.max_beams, beams)) + layers * layer

    def feed_back(self, h: np.ndarray, beams: int, layers: int = 1) -> np.ndarray:
        """What the base station learns of `h` [..., M, N]: its strongest layers, [..., layers, N]."""
        users = h.reshape(-1, *h.shape[-2:])
        chunks = [users[start : start + USERS_PER_SEARCH] for start in range(0, len(users), USERS_PER_SEARCH)]
        seen = np.concatenate([self._search(chunk, beams, layers) for chunk in chunks])
        return seen.reshape(*h.shape[:-2], layers, -1)

    def _search(self, h: np.ndarray, beams: int, layers: int) -> np.ndarray:
        gains, directions = strongest_layers(np.asarray(h, complex), layers)
        count, size = len(directions), self.max_beams
        coefficients = np.tensordot(directions.reshape(count, -1, size), self.bases, (2, 1))
        energy = (coefficients.real**2 + coefficients.imag**2).sum(1)
        strongest = np.argpartition(-energy, beams - 1)[..., :beams]
        rotation = np.take_along_axis(energy, strongest, -1).sum(-1).argmax(-1)
        chosen = strongest[np.arange(count), rotation]
        kept = np.take_along_axis(coefficients[np.arange(count), :, rotation], chosen[:, None], -1)

        quantised = _quantise_coefficients(kept.reshape(count, layers, -1)).reshape(kept.shape)
        seen = (quantised @ self.bases[rotation[:, None], :, chosen].conj()).reshape(count, layers, -1)
        return divide_or_zero(seen, np.linalg.norm(seen, axis=-1, keepdims=True)) * _quantise_gains(gains)[..., None]


def _dft_rotations(size: int) -> np.ndarray:
    rotations = OVERSAMPLING if size > 1 else 1
    frequency = 2 * (np.arange(size) + np.arange(rotations)[:, None] / rotations) / size
    return line_response(frequency, size).swapaxes(-1, -2) / np.sqrt(size)


def _index_bits(choices: int) -> int:
    return (choices - 1).bit_length()


def _quantise_coefficients(values: np.ndarray) -> np.ndarray:
    """Each row relative to its strongest entry, on the grid of amplitudes and phases."""
    reference = np.take_along_axis(values, np.abs(values).argmax(-1)[..., None], -1)
    relative = divide_or_zero(values * reference.conj(), np.abs(reference) ** 2)
    amplitude = AMPLITUDES[np.searchsorted((AMPLITUDES[1:] + AMPLITUDES[:-1]) / 2, np.abs(relative))]
    step = 2 * np.pi / 2**PHASE_BITS
    return amplitude * np.exp(1j * step * np.rint(np.angle(relative) / step))


def _quantise_gains(gains: np.ndarray) -> np.ndarray:
    """Steps of 3 dB. The range is not held to the 16 steps that are paid for, which favours the baseline."""
    with np.errstate(divide="ignore"):
        return np.sqrt(2 ** np.rint(np.log2(gains**2)))
