"""Algebra on users' blocks, and on the one matrix that they make for the whole cell."""

import numpy as np

from tf_edn.band import Band


def adjoint(matrix: np.ndarray) -> np.ndarray:
    return matrix.conj().swapaxes(-1, -2)


def stack_rows(h: np.ndarray) -> np.ndarray:
    """[..., K, M, N] to complex128 [..., K·M, N]."""
    return np.asarray(h, complex).reshape(*h.shape[:-3], -1, h.shape[-1])


def stack_columns(w: np.ndarray) -> np.ndarray:
    """[..., K, N, M] to complex128 [..., N, K·M]."""
    return stack_rows(w.swapaxes(-1, -2)).swapaxes(-1, -2)


def split_columns(matrix: np.ndarray, users: int) -> np.ndarray:
    """[..., N, K·M] to [..., K, N, M]."""
    return matrix.reshape(*matrix.shape[:-1], users, -1).swapaxes(-2, -3)


def in_basis(h: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """The channel [..., K, M, R] that users see through the columns of `basis` [..., N, R]."""
    return (stack_rows(h) @ basis).reshape(*h.shape[:-1], -1)


def row_space(h: np.ndarray) -> np.ndarray:
    """Orthonormal columns [..., N, at most K·M] that span the users' channels, and so every useful precoder."""
    return np.linalg.qr(adjoint(stack_rows(h)))[0]


def invert(blocks: np.ndarray) -> np.ndarray:
    """The inverse of each [..., M, M], without a LAPACK call for each scalar when M is 1."""
    return 1 / blocks if blocks.shape[-1] == 1 else np.linalg.inv(blocks)


def divide_or_zero(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    """The quotient, or zero where the real, non-negative denominator is zero."""
    return numerator * (1 / np.where(denominator > 0, denominator, np.inf))


def strongest_layers(h: np.ndarray, layers: int) -> tuple[np.ndarray, np.ndarray]:
    """The largest singular values [..., layers], and their rows of Vᴴ [..., layers, N]."""
    if h.shape[-2] > h.shape[-1] >= layers:
        h = np.asarray(np.linalg.qr(h, mode="r"))
    combiners = np.linalg.eigh(h @ adjoint(h))[1][..., ::-1][..., :layers]
    rows = adjoint(combiners) @ h
    gains = np.linalg.norm(rows, axis=-1)
    return gains, divide_or_zero(rows, gains[..., None])


def unit_rows(rows: np.ndarray) -> np.ndarray:
    """Each row at a norm of 1. A zero row stays zero."""
    return divide_or_zero(rows, np.linalg.norm(rows, axis=-1, keepdims=True))


def by_subband(h: np.ndarray, band: Band) -> np.ndarray:
    """[drops, K, F, M, N] to [drops, S, widest, K, M, N]. Zeros, which add no rate, fill the short subbands."""
    return np.moveaxis(_padded(h, band), 1, 3)


def subband_layers(h: np.ndarray, band: Band) -> np.ndarray:
    """The M strongest layers of each subband with their gains: [drops, K, F, M, N] to [drops, S, K, M, N]."""
    gains, directions = strongest_layers(subband_rows(h, band), h.shape[-2])
    return (gains[..., None] * directions).swapaxes(1, 2)


def subband_rows(h: np.ndarray, band: Band) -> np.ndarray:
    """[..., F, M, N] to complex128 [..., S, rows, N], scaled so that HᴴH is the mean over a subband's samples."""
    return stack_rows(_padded(h, band)) / np.sqrt(band.widths)[:, None, None]


def _padded(h: np.ndarray, band: Band) -> np.ndarray:
    padded = np.zeros((*h.shape[:-3], band.subbands, band.widths.max(), *h.shape[-2:]), h.dtype)
    padded[..., np.arange(band.widths.max()) < band.widths[:, None], :, :] = h
    return padded
