"""The rate and the transmit power of a precoder."""

import numpy as np

from tf_edn.band import Band
from tf_edn.baselines.blocks import adjoint, by_subband, divide_or_zero, invert, stack_columns, stack_rows


def reception(h: np.ndarray, w: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """What each user hears: its own layers, the others' layers, and the covariance of those and the noise.

    They are [..., K, M, L], [..., K, M, K·L] with zeros for its own, and [..., K, M, M].
    """
    users, antennas = h.shape[-3:-1]
    heard = stack_rows(h) @ stack_columns(w)
    heard = heard.reshape(*heard.shape[:-2], users, antennas, users, -1)
    diagonal = np.einsum("...kmks->...kms", heard)
    own = diagonal.copy()
    # Zeroed and not subtracted, which would lose the noise beside a strong signal.
    diagonal[...] = 0
    others = heard.reshape(*heard.shape[:-2], -1)
    return own, others, np.eye(antennas) + others @ adjoint(others)


def user_rates(h: np.ndarray, w: np.ndarray) -> np.ndarray:
    """The terms of `sum_rate`, [..., K]."""
    own, _, disturbance = reception(h, w)
    return (np.linalg.slogdet(disturbance + own @ adjoint(own))[1] - np.linalg.slogdet(disturbance)[1]) / np.log(2)


def sum_rate(h: np.ndarray, w: np.ndarray) -> np.ndarray:
    """Σₖ log₂ det(I + Vₖ⁻¹·Hₖ·Wₖ·Wₖᴴ·Hₖᴴ) in bit/s/Hz, [...], for `h` [..., K, M, N] and `w` [..., K, N, L].

    Vₖ = I + Σⱼ≠ₖ Hₖ·Wⱼ·Wⱼᴴ·Hₖᴴ is user k's noise and interference, so `h` is divided by the noise amplitude.
    """
    return user_rates(h, w).sum(-1)


def layer_sinr(h: np.ndarray, w: np.ndarray, noise: np.ndarray | float = 1.0) -> np.ndarray:
    """Each layer's SINR after an MMSE receiver, 1 / diag((I + Wᴴ·Hᴴ·V⁻¹·H·W)⁻¹) − 1: [..., K, L]."""
    own, _, disturbance = reception(h / np.sqrt(noise)[..., None, None], w)
    errors = invert(np.eye(w.shape[-1]) + adjoint(own) @ invert(disturbance) @ own)
    return np.maximum(1 / np.einsum("...ll->...l", errors).real - 1, 0)


def band_rates(h: np.ndarray, w: np.ndarray, band: Band | None = None) -> np.ndarray:
    """Each user's mean rate over the samples of `h` [drops, K, F, M, N] under `w` [drops, S, K, N, L]: [drops, K].

    Each sample has its subband's precoder. Without `band`, the subbands are equal.
    """
    band = band or Band(h.shape[2], w.shape[1])
    return user_rates(by_subband(h, band), w[:, :, None]).sum((1, 2)) / band.samples


def power(w: np.ndarray, analog: np.ndarray | None = None) -> np.ndarray:
    """The power at the antennas, [...]."""
    sent = stack_columns(w) if analog is None else analog @ stack_columns(w)
    return (sent.real**2 + sent.imag**2).sum((-2, -1))


def full_power(w: np.ndarray, analog: np.ndarray | None = None) -> np.ndarray:
    """`w` scaled to a power of 1. An all-zero precoder stays zero."""
    return divide_or_zero(w, np.sqrt(power(w, analog))[..., None, None, None])
