"""Rel-16 enhanced Type II feedback: TS 38.214 clause 5.2.2.2.5, with the payload of TS 38.212 Table 6.3.2.1.2-1A.

A layer's direction in subband s is Σ c[b, d] · beam b · exp(j2π·s·d / S), normalised, over L beams on each
polarisation and M delays. The layers share the beams. docs/evaluation.md says where this goes past the standard.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from tf_edn.band import Band
from tf_edn.baselines.beams import GAIN_BITS, Feedback, choose_beams, dft_bases, index_bits, quantise_gains
from tf_edn.baselines.blocks import strongest_layers, subband_rows, unit_rows
from tf_edn.baselines.etype2_search import (
    AMPLITUDE_BITS,
    MOST_FREE_SUBBANDS,
    PHASE_BITS,
    REFERENCE_BITS,
    Size,
    fit_coefficients,
    in_subbands,
)
from tf_edn.config.system import Array, System
from tf_edn.errors import InputError

# Table 5.2.2.2.5-1 for ranks 1 and 2: L beams, the share p of the delays, and the share β of the coefficients.
COMBINATIONS = {
    1: (2, 1 / 4, 1 / 4),
    2: (2, 1 / 4, 1 / 2),
    3: (4, 1 / 4, 1 / 4),
    4: (4, 1 / 4, 1 / 2),
    5: (4, 1 / 4, 3 / 4),
    6: (4, 1 / 2, 1 / 2),
}
MAX_RANK = 2
# All rotations are ranked by the energy that their beams hold. Searching more than these gains under 0.001 of SGCS.
ROTATIONS_TRIED = 6
VALUES_PER_SEARCH = 1 << 17


class Report(NamedTuple):
    """What the users send, with each field as its value and not as its index."""

    rotation: np.ndarray  # [users]
    beams: np.ndarray  # [users, L]
    coefficients: np.ndarray  # [users, layers, polarisations, L, S] by delay, and zero where none is sent


@dataclass(frozen=True)
class EType2:
    """The codebook of one array and one band, with one precoder for each subband (R = 1).

    >>> codebook = EType2.for_system(load_config("uma-wideband").system)
    >>> codebook.payload(combination=3, layers=2), codebook.bits(3, 2)
    (211, 219)
    """

    bases: np.ndarray  # [rotations, ports of a polarisation, beams], each one unitary
    polarisations: int
    subbands: int
    edges: tuple[int, ...] | None = None  # as in `Band`

    @classmethod
    def for_array(cls, array: Array, subbands: int, edges: tuple[int, ...] | None = None) -> Self:
        return cls(dft_bases(array), array.polarisations, subbands, edges)

    @classmethod
    def for_system(cls, system: System) -> Self:
        return cls.for_array(system.array, system.subbands, system.grid.edges)

    def settings(self, most_layers: int) -> list[tuple[int, int]]:
        """Each combination and rank. On a small array or band, several combinations are one and the same."""
        sizes = {self.size(combination): combination for combination in reversed(COMBINATIONS)}
        return [(number, layers) for layers in range(1, min(most_layers, MAX_RANK) + 1) for number in sizes.values()]

    def size(self, combination: int) -> Size:
        """L, M and K₀. An array with one polarisation spends the other's coefficients on twice the beams."""
        if combination not in COMBINATIONS:
            raise InputError(f"combination must be from 1 to {len(COMBINATIONS)}: got {combination}")
        beams, delay_share, coefficient_share = COMBINATIONS[combination]
        beams = min(2 * beams // self.polarisations, self.bases.shape[-1])
        delays = math.ceil(delay_share * self.subbands)
        return Size(beams, delays, math.ceil(coefficient_share * self.polarisations * beams * delays))

    def payload(self, combination: int, layers: int = 1) -> int:
        """The standard's longest report at a fixed rank: the precoder's indicators, and the count of coefficients."""
        if not 1 <= layers <= MAX_RANK:
            raise InputError(f"layers must be from 1 to {MAX_RANK}: got {layers}")
        beams, delays, coefficients = self.size(combination)
        rows, windowed = self.polarisations * beams, self.subbands > MOST_FREE_SUBBANDS
        shared = (
            index_bits(len(self.bases))  # i1,1
            + index_bits(math.comb(self.bases.shape[-1], beams))  # i1,2
            + (index_bits(2 * delays) if windowed else 0)  # i1,5
            + index_bits(layers * coefficients)  # K^NZ, in part 1 of the report
        )
        layer = (
            index_bits(math.comb((2 * delays if windowed else self.subbands) - 1, delays - 1))  # i1,6
            + rows * delays  # i1,7
            + index_bits(coefficients if layers == 1 else rows)  # i1,8
            + REFERENCE_BITS * (self.polarisations - 1)  # i2,3
            + (coefficients - 1) * (AMPLITUDE_BITS + PHASE_BITS)  # i2,4 and i2,5
        )
        return shared + layers * layer

    def bits(self, combination: int, layers: int = 1) -> int:
        """The payload, and a gain for each layer in place of the standard's channel quality indicator."""
        return self.payload(combination, layers) + layers * GAIN_BITS

    def feed_back(self, h: np.ndarray, combination: int, layers: int = 1) -> np.ndarray:
        """What the base station learns of `h` [..., F, M, N]: each subband's strongest layers, [..., S, layers, N]."""
        users, band = h.reshape(-1, *h.shape[-3:]), Band(h.shape[-3], self.subbands, self.edges)
        step = max(1, VALUES_PER_SEARCH // (self.subbands * layers * len(self.bases) * h.shape[-1]))
        seen = []
        for start in range(0, len(users), step):
            gains, directions = strongest_layers(subband_rows(users[start : start + step], band), layers)
            gains = quantise_gains(np.sqrt(np.mean(gains**2, axis=1, keepdims=True)))
            seen.append(self.decode(self.encode(directions, combination)) * gains[..., None])
        return np.concatenate(seen).reshape(*h.shape[:-3], *seen[0].shape[1:])

    def report(self, h: np.ndarray, combination: int, layers: int = 1) -> Feedback:
        """As `feed_back`, with each report's length. The uplink must have room for the longest."""
        return Feedback(self.feed_back(h, combination, layers), np.full(h.shape[:-3], self.bits(combination, layers)))

    def encode(self, directions: np.ndarray, combination: int) -> Report:
        """The report with the highest SGCS that the search finds, for rows of unit norm [users, S, layers, N]."""
        users, subbands, layers, _ = directions.shape
        size = self.size(combination)
        rows = directions.reshape(users, -1, self.bases.shape[1])
        rotations, beams, projected = choose_beams(rows, self.bases, size.beams, ROTATIONS_TRIED)
        projected = projected.reshape(users, -1, subbands, layers, self.polarisations, size.beams)
        coefficients, similarity = fit_coefficients(np.moveaxis(projected, 2, -1), size)
        best = np.arange(users), similarity.argmax(-1)
        return Report(rotations[best], beams[best], coefficients[best])

    def decode(self, report: Report) -> np.ndarray:
        """Rows of unit norm, [users, S, layers, N]."""
        weights = np.moveaxis(in_subbands(report.coefficients), -1, 1)
        beams = self.bases[report.rotation[:, None], :, report.beams].conj()
        rows = weights.reshape(len(weights), -1, weights.shape[-1]) @ beams
        return unit_rows(rows.reshape(*weights.shape[:3], -1))
