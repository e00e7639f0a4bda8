"""Three numbers by which a channel is known again, in any file and at any place in it.

With u the channel's n entries at a mean power of 1, they are the two parts of Σ u·|u| / √n, the imaginary one without
its sign, and n / Σ |u|⁴. So they outlast a change of scale, precision or port order, and a conjugation. Two unrelated
channels agree on all three about once in 10¹² pairs, and a channel cannot be rebuilt from them.
"""

import numpy as np

# Far above the rounding of single precision.
_TOLERANCE = 1e-5
_BLOCK_VALUES = 1 << 18


def marks_of(channels: np.ndarray) -> np.ndarray:
    """float32 [rows, 3] of complex `channels` [rows, ...]. A zero channel gets zeros."""
    rows = channels.reshape(len(channels), -1)
    marks, step = np.empty((len(rows), 3), np.float32), max(1, _BLOCK_VALUES // rows.shape[1])
    for start in range(0, len(rows), step):
        marks[start : start + step] = _marks(rows[start : start + step])
    return marks


def _marks(rows: np.ndarray) -> np.ndarray:
    size = np.abs(rows).astype(np.float64)
    peak = size.max(-1, keepdims=True)
    blocked = peak[:, 0] == 0
    peak[blocked] = 1
    size /= peak
    square = size * size
    energy, fourth = square.sum(-1) + blocked, np.vecdot(square, square) + blocked
    root = np.sqrt(rows.shape[1])
    real, imaginary = (np.vecdot(part, size) / peak[:, 0] * root / energy for part in (rows.real, rows.imag))
    # arcsinh keeps the rounding of a large sum within the tolerance.
    marks = np.stack([np.arcsinh(real), np.arcsinh(np.abs(imaginary)), energy**2 / fourth / root**2], axis=-1)
    return marks * ~blocked[:, None]


def found_among(marks: np.ndarray, known: np.ndarray) -> np.ndarray:
    """bool [rows]: which of `marks` [rows, 3] are among the `known` ones [any, 3]."""
    keys, sought = known.sum(-1, dtype=float), marks.sum(-1, dtype=float)
    order = np.argsort(keys)
    keys, known = keys[order], known[order]
    at, end = np.searchsorted(keys, sought - 3 * _TOLERANCE), np.searchsorted(keys, sought + 3 * _TOLERANCE, "right")
    found, open_rows = np.zeros(len(marks), bool), np.flatnonzero(at < end)
    while len(open_rows):
        found[open_rows] = np.abs(known[at[open_rows]] - marks[open_rows]).max(-1) <= _TOLERANCE
        at[open_rows] += 1
        open_rows = open_rows[~found[open_rows] & (at[open_rows] < end[open_rows])]
    return found
