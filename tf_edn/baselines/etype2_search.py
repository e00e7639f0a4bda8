"""The search for eType II's coefficients, once the beams are chosen.

Arrays are [..., layers, polarisations, L, N₄·S], by unit and subband or by Doppler shift and delay.
The standard leaves the search to the device.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from tf_edn.baselines.blocks import divide_or_zero
from tf_edn.channels.geometry import phasors

REFERENCE_BITS, AMPLITUDE_BITS, PHASE_BITS = 4, 3, 4
# Tables 5.2.2.2.5-2 and -3: the weaker polarisation's amplitude in steps of 1.5 dB, and a coefficient's in steps of 3.
REFERENCES = 2.0 ** (np.arange(-14, 1) / 4)
AMPLITUDES = 2.0 ** (np.arange(-7, 1) / 2)
# With more subbands than this, all layers take their delays from one window of 2M.
MOST_FREE_SUBBANDS = 19
STARTS, ROUNDS = 3, 12
# Rounding early would stall the search, so only the last rounds do it.
QUANTISED_ROUNDS = 2
# Below 1, or the search would give up the subbands that it fits least well.
_NORM_EXPONENT = 0.7


class Size(NamedTuple):
    beams: int  # L
    delays: int  # M
    coefficients: tuple[int, ...]  # for each layer
    limit: int  # K₀
    units: int  # N₄


def in_subbands(by_delay: np.ndarray, units: int) -> np.ndarray:
    return _transform(by_delay, _basis(units, by_delay.shape[-1] // units))


def fit_coefficients(target: np.ndarray, size: Size) -> tuple[np.ndarray, np.ndarray]:
    """The best coefficients by delay for `target` by subband, and their SGCS summed over the layers, [...].

    A subband's phase and norm are free. Each start sets the phase so that one of the strongest beams is real, and
    each round then turns and scales the target towards what the last one kept.
    """
    subbands = target.shape[-1] // size.units
    rows = target.reshape(*target.shape[:-3], -1, target.shape[-1])
    strongest = np.argsort(-_energy(rows).sum(-1), kind="stable")[..., :STARTS]
    overlap = np.moveaxis(np.take_along_axis(rows, strongest[..., None], -2), -2, 0)[..., None, None, :]
    best, best_similarity = np.zeros((len(overlap), *target.shape), complex), np.zeros(overlap.shape[:-3])
    power = np.ones(overlap.shape)
    for left in range(ROUNDS, 0, -1):
        aligned = target * (divide_or_zero(overlap.conj(), np.abs(overlap)) * power ** (_NORM_EXPONENT / 2))
        coefficients = _prune(_transform(aligned, _basis(size.units, subbands).conj()), size)
        if left <= QUANTISED_ROUNDS:
            coefficients = _quantise(coefficients)
        decoded = in_subbands(coefficients, size.units)
        overlap, power = (part.sum((-3, -2), keepdims=True) for part in (target * decoded.conj(), _energy(decoded)))
        if left > QUANTISED_ROUNDS:
            continue
        similarity = divide_or_zero(_energy(overlap), power).mean((-3, -2, -1))
        if subbands > MOST_FREE_SUBBANDS:
            # Layers that share a window are kept or dropped together.
            similarity[...] = similarity.mean(-1, keepdims=True)
        better = similarity > best_similarity
        best[better], best_similarity[better] = coefficients[better], similarity[better]
    start = best_similarity.argmax(0)[None, ..., None, None, None]
    return np.take_along_axis(best, start, 0)[0], best_similarity.max(0).sum(-1)


def _prune(values: np.ndarray, size: Size) -> np.ndarray:
    """Each layer's strongest values on its M strongest delays and two shifts, turned to put the strongest at 0."""
    subbands = values.shape[-1] // size.units
    peak = _energy(values).max((-3, -2), keepdims=True).argmax(-1)[..., None]
    if peak.any():
        shift, delay = np.divmod(np.arange(values.shape[-1]), subbands)
        turned = (shift + peak // subbands) % size.units * subbands + (delay + peak) % subbands
        values = np.take_along_axis(values, turned, -1)
    energy = _energy(values).reshape(*values.shape[:-3], -1, size.units, subbands)
    if size.units > 2:
        spectrum = energy.sum((-3, -1))
        spectrum[..., 0] = np.inf
        energy *= _largest(spectrum, 2)[..., None, :, None]
    profile = energy.sum((-3, -2))
    if subbands > MOST_FREE_SUBBANDS:
        profile = profile * _window(profile, 2 * size.delays)
    profile[..., 0] = np.inf
    energy *= _largest(profile, size.delays)[..., None, None, :]
    energy = energy.reshape(*profile.shape[:-1], -1)
    return values * (_largest(energy, size.coefficients) & (energy > 0)).reshape(values.shape)


def _window(profile: np.ndarray, width: int) -> np.ndarray:
    """Of the runs of `width` delays that hold delay 0, the one with the most energy, as flags [..., 1, S]."""
    subbands = profile.shape[-1]
    runs = (np.arange(subbands) + np.arange(width)[:, None]) % subbands < width
    return runs[(profile.sum(-2, keepdims=True) @ runs.T).argmax(-1)]


def _quantise(values: np.ndarray) -> np.ndarray:
    """Each layer relative to its strongest value. One that is nearer to zero than to any level is not sent."""
    flat = values.reshape(*values.shape[:-3], -1)
    strongest = np.take_along_axis(flat, _energy(flat).argmax(-1)[..., None], -1)[..., None, None]
    relative = values * divide_or_zero(strongest.conj(), _energy(strongest))
    amplitude = np.abs(relative)
    reference = _nearest(REFERENCES, amplitude.max((-2, -1), keepdims=True))
    amplitude /= reference
    sent = amplitude > AMPLITUDES[0] / 2
    step = 2 * np.pi / 2**PHASE_BITS
    result = np.zeros_like(values)
    result[sent] = _nearest(AMPLITUDES, amplitude[sent]) * phasors(step * np.rint(np.angle(relative[sent]) / step))
    return result * reference


def _nearest(levels: np.ndarray, values: np.ndarray) -> np.ndarray:
    return levels[np.searchsorted((levels[1:] + levels[:-1]) / 2, values)]


def _largest(values: np.ndarray, count: int | tuple[int, ...]) -> np.ndarray:
    """Flags on exactly `count` entries of `values` [..., layers, entries]: one count for all, or one for each layer."""
    flags, counts = np.zeros(values.shape, bool), np.reshape(count, (-1, 1))
    order = np.argpartition(-values, np.unique(counts) - 1)[..., : counts.max()]
    np.put_along_axis(flags, order, np.arange(counts.max()) < counts, -1)
    return flags


def _energy(values: np.ndarray) -> np.ndarray:
    return values.real**2 + values.imag**2


def _transform(values: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    return (values.reshape(-1, len(matrix)) @ matrix).reshape(values.shape)


@cache
def _basis(units: int, subbands: int) -> np.ndarray:
    return np.kron(*(phasors(2 * np.pi * np.outer(np.arange(n), np.arange(n)) / n) for n in (units, subbands)))
