"""Where an array's ports sit, and how they answer a plane wave.

A spatial frequency is the phase step between neighbouring elements in units of π. At half a
wavelength it is sin(azimuth)·cos(elevation) along a row of elements and sin(elevation) up a column.
"""

import numpy as np
from numpy.typing import ArrayLike

from tf_edn.config.system import Array


def port_positions(array: Array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The column, row and polarisation of each port, as integers [antennas]."""
    shape = (array.polarisations, array.columns, array.rows)
    polarisation, column, row = np.unravel_index(np.arange(array.antennas), shape)
    return column, row, polarisation


def phasors(angle: np.ndarray) -> np.ndarray:
    """exp(j·angle) in the angle's precision. NumPy vectorises sine and cosine, but not the complex exponential."""
    result = np.empty(angle.shape, np.result_type(angle, np.complex64))
    result.real, result.imag = np.cos(angle), np.sin(angle)
    return result


def line_response(frequency: np.ndarray, size: int) -> np.ndarray:
    """exp(jπ·n·frequency) for n below `size`: [...] to [..., size]."""
    return phasors(np.pi * frequency[..., None] * np.arange(size, dtype=frequency.dtype))


def steering(array: Array, horizontal: ArrayLike, vertical: ArrayLike = 0.0) -> np.ndarray:
    """Unit-norm steering vectors [..., antennas] at spatial frequencies [...], alike on both polarisations.

    A path in that direction gives a channel row that is the conjugate of this vector.
    """
    column, row, _ = port_positions(array)
    turns = np.multiply.outer(horizontal, column) + np.multiply.outer(vertical, row)
    return phasors(np.pi * turns) / np.sqrt(array.antennas)
