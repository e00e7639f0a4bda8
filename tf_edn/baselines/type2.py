"""Rel-15 Type II feedback for one frequency, after TS 38.214 clause 5.2.2.2.3, on any number of ports and beams.

A report names a rotation of the oversampled DFT and some of its beams, shared by the layers and the
polarisations. Each layer adds its gain, its strongest coefficient's position, an amplitude for every other
coefficient, and a phase for each of those that is not zero. Behind an analog beamformer, the beams are the
RF chains themselves. docs/evaluation.md says where this goes past the standard.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from tf_edn.baselines.beams import GAIN_BITS, Feedback, choose_beams, dft_bases, index_bits, quantise_gains
from tf_edn.baselines.blocks import divide_or_zero, strongest_layers, unit_rows
from tf_edn.config.system import System

USERS_PER_SEARCH = 512
AMPLITUDE_BITS, PHASE_BITS = 3, 3
AMPLITUDES = np.sqrt([0, 1 / 64, 1 / 32, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 1])


@dataclass(frozen=True)
class Type2:
    """The codebook of one array.

    >>> seen, bits = Type2.for_system(config.system).report(estimates, beams=6)
    """

    bases: np.ndarray  # [rotations, ports of a polarisation, beams], each one unitary
    polarisations: int = 1

    @classmethod
    def for_system(cls, system: System) -> Self:
        if system.hybrid:
            return cls(np.eye(system.ports)[None])
        return cls(dft_bases(system.array), system.array.polarisations)

    @property
    def max_beams(self) -> int:
        return self.bases.shape[-1]

    def bits(self, beams: int, layers: int = 1) -> int:
        """The length of the longest report, in which no amplitude is zero."""
        coefficients = beams * self.polarisations
        layer = GAIN_BITS + index_bits(coefficients) + (coefficients - 1) * (AMPLITUDE_BITS + PHASE_BITS)
        return index_bits(len(self.bases)) + index_bits(math.comb(self.max_beams, beams)) + layers * layer

    def report(self, h: np.ndarray, beams: int, layers: int = 1) -> Feedback:
        """What the base station learns of `h` [..., M, N]: its strongest layers, and each report's length."""
        users = h.reshape(-1, *h.shape[-2:])
        chunks = [users[start : start + USERS_PER_SEARCH] for start in range(0, len(users), USERS_PER_SEARCH)]
        seen, bits = map(np.concatenate, zip(*(self._search(chunk, beams, layers) for chunk in chunks), strict=True))
        return Feedback(seen.reshape(*h.shape[:-2], layers, -1), bits.reshape(h.shape[:-2]))

    def _search(self, h: np.ndarray, beams: int, layers: int) -> Feedback:
        gains, directions = strongest_layers(np.asarray(h, complex), layers)
        count = len(directions)
        rotation, chosen, kept = choose_beams(directions.reshape(count, -1, self.max_beams), self.bases, beams)
        quantised = _quantise_coefficients(kept.reshape(count, layers, -1))
        seen = quantised.reshape(count, -1, beams) @ self.bases[rotation, :, chosen[:, 0]].conj()
        # A silent layer still names one coefficient as its strongest.
        zeros = np.minimum((quantised == 0).sum(-1), quantised.shape[-1] - 1).sum(-1)
        return Feedback(
            unit_rows(seen.reshape(count, layers, -1)) * quantise_gains(gains)[..., None],
            self.bits(beams, layers) - PHASE_BITS * zeros,
        )


def _quantise_coefficients(values: np.ndarray) -> np.ndarray:
    """Each row relative to its strongest entry, on the grid of amplitudes and phases."""
    reference = np.take_along_axis(values, np.abs(values).argmax(-1)[..., None], -1)
    relative = divide_or_zero(values * reference.conj(), np.abs(reference) ** 2)
    amplitude = AMPLITUDES[np.searchsorted((AMPLITUDES[1:] + AMPLITUDES[:-1]) / 2, np.abs(relative))]
    step = 2 * np.pi / 2**PHASE_BITS
    return amplitude * np.exp(1j * step * np.rint(np.angle(relative) / step))
