"""How well a decoded channel [..., layers, N] matches the true one [..., M, N], averaged over users.

Users whose true channel is all zero are left out.
"""

import numpy as np

from tf_edn.baselines.blocks import adjoint, strongest_layers

NMSE_FLOOR = 1e-12


def nmse_db(channel: np.ndarray, decoded: np.ndarray) -> float:
    """The mean of min ‖H − U·Ĥ‖² / ‖H‖² over unitary U, in dB.

    U is a common phase when M is 1. The rate does not depend on it, so reports need not carry it.
    """
    channel, decoded = _audible(channel, decoded)
    overlap = np.linalg.svd(channel @ adjoint(decoded), compute_uv=False).sum(-1)
    error = 1 + (_energy(decoded) - 2 * overlap) / _energy(channel)
    return float(10 * np.log10(max(error.mean(), NMSE_FLOOR)))


def sgcs(channel: np.ndarray, decoded: np.ndarray) -> float:
    """The mean squared generalised cosine similarity |vᴴ·v̂|² of the strongest right singular vectors."""
    true, seen = (strongest_layers(h, 1)[1] for h in _audible(channel, decoded))
    return float(_energy(true @ adjoint(seen)).mean())


def _energy(h: np.ndarray) -> np.ndarray:
    return np.sum(np.abs(h) ** 2, axis=(-2, -1))


def _audible(channel: np.ndarray, decoded: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    audible = channel.any((-2, -1))
    return channel[audible].astype(complex), decoded[audible].astype(complex)
