"""The rate and the transmit power of a precoder."""

import numpy as np

from tf_edn.baselines.blocks import adjoint, by_subband, divide_or_zero, stack_columns, stack_rows


def reception(h: np.ndarray, w: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """What each user hears: its own streams, the others' streams, and the covariance of those and the noise.

    They are [..., K, M, streams], [..., K, M, K·streams] with zeros for its own, and [..., K, M, M].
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
    """log₂ det(I + V⁻¹·H·W·Wᴴ·Hᴴ) in bit/s/Hz, [..., K], where V is the covariance of interference and noise."""
    own, _, disturbance = reception(h, w)
    return (np.linalg.slogdet(disturbance + own @ adjoint(own))[1] - np.linalg.slogdet(disturbance)[1]) / np.log(2)


def sum_rate(h: np.ndarray, w: np.ndarray) -> np.ndarray:
    """The users' rates added up, [...]."""
    return user_rates(h, w).sum(-1)


def band_rates(h: np.ndarray, w: np.ndarray) -> np.ndarray:
    """Each user's mean rate over the samples of `h` [drops, K, F, M, N] under `w` [drops, S, K, N, M]: [drops, K]."""
    return user_rates(by_subband(h, w.shape[1]), w[:, :, None]).mean((1, 2))


def drop_rates(h: np.ndarray, w: np.ndarray) -> np.ndarray:
    """Each user's rate [drops, K], for narrowband drops `h` [drops, K, M, N] or wideband ones [drops, K, F, M, N]."""
    return band_rates(h, w) if h.ndim == 5 else user_rates(h, w)


def power(w: np.ndarray, analog: np.ndarray | None = None) -> np.ndarray:
    """The power at the antennas, [...]."""
    sent = stack_columns(w) if analog is None else analog @ stack_columns(w)
    return (sent.real**2 + sent.imag**2).sum((-2, -1))


def full_power(w: np.ndarray, analog: np.ndarray | None = None) -> np.ndarray:
    """`w` scaled to a power of 1. An all-zero precoder stays zero."""
    return divide_or_zero(w, np.sqrt(power(w, analog))[..., None, None, None])


def antenna_power(w: np.ndarray) -> np.ndarray:
    """The power at each antenna of a digital array, [..., N]."""
    return (w.real**2 + w.imag**2).sum((-3, -1))


def within_antenna_limits(w: np.ndarray) -> np.ndarray:
    """`w` with each antenna that sends more than 1/N turned down to that."""
    return w / np.sqrt(np.maximum(w.shape[-2] * antenna_power(w), 1))[..., None, :, None]
