"""What the two 3GPP codebooks share: a report's outcome, the oversampled DFT beams, and a gain for each layer."""

from typing import NamedTuple

import numpy as np

from tf_edn.channels.geometry import line_response
from tf_edn.config.system import Array

OVERSAMPLING = 4
GAIN_BITS = 4


class Feedback(NamedTuple):
    seen: np.ndarray  # [..., L, N], what the base station learns
    bits: np.ndarray  # [...], the length of each report


def dft_bases(array: Array) -> np.ndarray:
    """One unitary matrix for each rotation of the grid, [rotations, ports of a polarisation, beams]."""
    size = array.columns * array.rows
    return np.einsum("acx,bry->abcrxy", _rotations(array.columns), _rotations(array.rows)).reshape(-1, size, size)


def choose_beams(directions: np.ndarray, bases: np.ndarray, beams: int, tries: int = 1) -> tuple[np.ndarray, ...]:
    """The `tries` rotations whose strongest `beams` hold the most of `directions` [users, rows, ports].

    Returns the rotations [users, tries], their beams [users, tries, beams], and the rows' coefficients on
    those, [users, tries, rows, beams].
    """
    coefficients = np.tensordot(directions, bases, (2, 1))
    energy = (coefficients.real**2 + coefficients.imag**2).sum(1)
    strongest = np.argpartition(-energy, beams - 1)[..., :beams]
    rotations = np.argsort(-np.take_along_axis(energy, strongest, -1).sum(-1), kind="stable")[:, :tries]
    user = np.arange(len(directions))[:, None]
    chosen = strongest[user, rotations]
    return rotations, chosen, np.take_along_axis(coefficients[user, :, rotations], chosen[:, :, None], -1)


def index_bits(choices: int) -> int:
    """⌈log₂ choices⌉."""
    return (choices - 1).bit_length()


def quantise_gains(gains: np.ndarray) -> np.ndarray:
    """Steps of 3 dB. The range is not held to the 16 steps that are paid for, which favours the baseline."""
    with np.errstate(divide="ignore"):
        return np.sqrt(2 ** np.rint(np.log2(gains**2)))


def _rotations(size: int) -> np.ndarray:
    rotations = OVERSAMPLING if size > 1 else 1
    frequency = 2 * (np.arange(size) + np.arange(rotations)[:, None] / rotations) / size
    return line_response(frequency, size).swapaxes(-1, -2) / np.sqrt(size)
