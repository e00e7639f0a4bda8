"""Rel-16 enhanced Type II feedback (TS 38.214 5.2.2.2.5), and Rel-18's Doppler codebook (5.2.2.2.10).

A layer's direction in subband s and unit of time t is Σ c[b, d, q] · beam b · exp(j2π·(s·d / S + t·q / N₄)),
normalised, over L beams on each polarisation, M delays and Q Doppler shifts. The layers share the beams. Rel-16 has
one unit and one shift. Payloads follow TS 38.212 6.3.2.1.2, and docs/evaluation.md says where this goes past both.
"""

import math
from dataclasses import dataclass, field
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

# Table 5.2.2.2.5-1: L beams, the share β of the coefficients, and the share p of the delays at ranks 1-2 and at 3-4.
COMBINATIONS = {
    1: (2, 1 / 4, 1 / 4, 1 / 8),
    2: (2, 1 / 2, 1 / 4, 1 / 8),
    3: (4, 1 / 4, 1 / 4, 1 / 8),
    4: (4, 1 / 2, 1 / 4, 1 / 8),
    5: (4, 3 / 4, 1 / 4, 1 / 4),
    6: (4, 1 / 2, 1 / 2, 1 / 4),
    7: (6, 1 / 2, 1 / 4, 0),
    8: (6, 3 / 4, 1 / 4, 0),
}
# Table 5.2.2.2.10-1, whose last four rows are those above.
DOPPLER_COMBINATIONS = {
    1: (2, 1 / 4, 1 / 8, 1 / 16),
    2: COMBINATIONS[2],
    3: COMBINATIONS[3],
    4: (4, 1 / 4, 1 / 4, 1 / 4),
}
DOPPLER_COMBINATIONS |= {5: (4, 1 / 2, 1 / 4, 1 / 4)} | {number + 1: COMBINATIONS[number] for number in (5, 6, 7, 8)}
DOPPLER_UNITS = (1, 2, 4, 8)
MAX_RANK = 4
# All rotations are ranked by the energy that their beams hold. Searching more than these gains under 0.001 of SGCS.
ROTATIONS_TRIED = 6
VALUES_PER_SEARCH = 1 << 17


class Report(NamedTuple):
    """What the users send, with each field as its value and not as its index."""

    rotation: np.ndarray  # [users]
    beams: np.ndarray  # [users, L]
    coefficients: np.ndarray  # [users, layers, polarisations, L, N₄·S] by shift and delay, and zero where none is sent


@dataclass(frozen=True)
class EType2:
    """The codebook of one array and one band, with one precoder for each subband (R = 1).

    >>> codebook = EType2.for_system(load_config("uma-wideband").system)
    >>> codebook.payload(combination=3, layers=2), codebook.bits(3, 2)
    (211, 219)
    """

    bases: np.ndarray = field(repr=False)  # [rotations, ports of a polarisation, beams], each one unitary
    polarisations: int
    subbands: int
    edges: tuple[int, ...] | None = None  # as in `Band`
    # Rel-18's N₄, or None for Rel-16. The units follow each other along the axes F and S of every array.
    units: int | None = None

    @classmethod
    def for_array(cls, array: Array, subbands: int, edges: tuple[int, ...] | None = None) -> Self:
        return cls(dft_bases(array), array.polarisations, subbands, edges)

    @classmethod
    def for_system(cls, system: System) -> Self:
        return cls.for_array(system.array, system.subbands, system.grid.edges)

    def settings(self, most_layers: int) -> list[tuple[int, int]]:
        """Each combination and rank. On a small array or band, several combinations are one and the same."""
        distinct = {
            self.size(number, layers): (number, layers)
            for layers in range(1, min(most_layers, MAX_RANK) + 1)
            for number, (*_, high_ranks) in reversed(self._table.items())
            if layers <= 2 or high_ranks
        }
        return list(distinct.values())

    def size(self, combination: int, layers: int = 1) -> Size:
        """L, M = ⌈p·S⌉, and each layer's coefficients: at most K₀ = ⌈β·2L·M·Q⌉ with rank 1's M, and 2·K₀ in all.

        An array with one polarisation spends the other's coefficients on twice the beams.
        """
        if combination not in self._table:
            raise InputError(f"combination must be from 1 to {len(self._table)}: got {combination}")
        beams, share, *delay_shares = self._table[combination]
        if not 1 <= layers <= (most := MAX_RANK if delay_shares[1] else 2):
            raise InputError(f"layers must be from 1 to {most} in combination {combination}: got {layers}")
        beams, units = min(2 * beams // self.polarisations, self.bases.shape[-1]), self.units or 1
        rows = self.polarisations * beams * min(units, 2)
        first, delays = (math.ceil(delay_shares[high] * self.subbands) for high in (False, layers > 2))
        limit = math.ceil(share * rows * first)
        each = [min(limit, rows * delays, max(1, len(range(layer, 2 * limit, layers)))) for layer in range(layers)]
        return Size(beams, delays, tuple(each), limit, units)

    def payload(self, combination: int, layers: int = 1) -> int:
        """The standard's longest report at a fixed rank: the precoder's indicators, and the count of coefficients."""
        beams, delays, coefficients, limit, units = self.size(combination, layers)
        rows, windowed = self.polarisations * beams * min(units, 2), self.subbands > MOST_FREE_SUBBANDS
        shared = (
            index_bits(len(self.bases))  # i1,1
            + index_bits(math.comb(self.bases.shape[-1], beams))  # i1,2
            + (index_bits(2 * delays) if windowed else 0)  # i1,5
            + (sum(coefficients) - layers) * (AMPLITUDE_BITS + PHASE_BITS)  # i2,4 and i2,5
            + index_bits(min(layers, 2) * limit)  # K^NZ, in part 1 of the report
        )
        layer = (
            index_bits(math.comb((2 * delays if windowed else self.subbands) - 1, delays - 1))  # i1,6
            + rows * delays  # i1,7
            + index_bits(limit if layers == 1 else rows)  # i1,8
            + index_bits(max(units - 1, 1))  # i1,10
            + REFERENCE_BITS * (self.polarisations - 1)  # i2,3
        )
        return shared + layers * layer

    def bits(self, combination: int, layers: int = 1) -> int:
        """The payload, and a gain for each layer in place of the standard's channel quality indicator."""
        return self.payload(combination, layers) + layers * GAIN_BITS

    def feed_back(self, h: np.ndarray, combination: int, layers: int = 1) -> np.ndarray:
        """What the base station learns of `h` [..., F, M, N]: each subband's strongest layers, [..., S, layers, N]."""
        units = self.units or 1
        users, band = h.reshape(-1, *h.shape[-3:]), Band(h.shape[-3] // units, self.subbands, self.edges)
        step = max(1, VALUES_PER_SEARCH // (units * self.subbands * layers * len(self.bases) * h.shape[-1]))
        seen = []
        for part in (users[start : start + step] for start in range(0, len(users), step)):
            rows = subband_rows(part.reshape(-1, band.samples, *h.shape[-2:]), band)
            gains, directions = strongest_layers(rows.reshape(len(part), -1, *rows.shape[-2:]), layers)
            gains = quantise_gains(np.sqrt(np.mean(gains**2, axis=1, keepdims=True)))
            seen.append(self.decode(self.encode(directions, combination)) * gains[..., None])
        return np.concatenate(seen).reshape(*h.shape[:-3], *seen[0].shape[1:])

    def report(self, h: np.ndarray, combination: int, layers: int = 1) -> Feedback:
        """As `feed_back`, with each report's length. The uplink must have room for the longest."""
        return Feedback(self.feed_back(h, combination, layers), np.full(h.shape[:-3], self.bits(combination, layers)))

    def encode(self, directions: np.ndarray, combination: int) -> Report:
        """The report with the highest SGCS that the search finds, for rows of unit norm [users, S, layers, N]."""
        users, subbands, layers, _ = directions.shape
        size = self.size(combination, layers)
        rows = directions.reshape(users, -1, self.bases.shape[1])
        rotations, beams, projected = choose_beams(rows, self.bases, size.beams, ROTATIONS_TRIED)
        projected = projected.reshape(users, -1, subbands, layers, self.polarisations, size.beams)
        coefficients, similarity = fit_coefficients(np.moveaxis(projected, 2, -1), size)
        best = np.arange(users), similarity.argmax(-1)
        return Report(rotations[best], beams[best], coefficients[best])

    def decode(self, report: Report) -> np.ndarray:
        """Rows of unit norm, [users, S, layers, N]."""
        weights = np.moveaxis(in_subbands(report.coefficients, self.units or 1), -1, 1)
        beams = self.bases[report.rotation[:, None], :, report.beams].conj()
        rows = weights.reshape(len(weights), -1, weights.shape[-1]) @ beams
        return unit_rows(rows.reshape(*weights.shape[:3], -1))

    @property
    def _table(self) -> dict[int, tuple[int, float, float, float]]:
        return COMBINATIONS if self.units is None else DOPPLER_COMBINATIONS
