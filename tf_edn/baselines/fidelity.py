"""How well a decoded channel [..., layers, N] matches the true one [..., M, N], averaged over users.

Users whose true channel is all zero are left out.
"""

import numpy as np

from tf_edn.baselines.blocks import adjoint, strongest_layers, unit_rows

NMSE_FLOOR = 1e-12
# A layer with less than this share of the first one's amplitude is only rounding.
SILENT_LAYER = 1e-3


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


def layer_sgcs(channel: np.ndarray, decoded: np.ndarray) -> list[float]:
    """The SGCS of each layer that is sent, over the users who send it (TR 38.843).

    Quantised layers are not orthogonal, so each counts as it was sent or as a singular vector, whichever does better.
    """
    channel, decoded = _audible(channel, decoded)
    layers = min(*channel.shape[-2:], decoded.shape[-2])
    true, (gains, singular) = strongest_layers(channel, layers)[1], strongest_layers(decoded, layers)
    sent = (gains > SILENT_LAYER * gains[:, :1]) | (np.arange(layers) == 0)
    cosines = [np.abs((true.conj() * seen).sum(-1)) ** 2 for seen in (singular, unit_rows(decoded[:, :layers]))]
    return [max(float(found[sent[:, at], at].mean()) for found in cosines) for at in range(layers) if sent[:, at].any()]


def _energy(h: np.ndarray) -> np.ndarray:
    return np.sum(np.abs(h) ** 2, axis=(-2, -1))


def _audible(channel: np.ndarray, decoded: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    audible = channel.any((-2, -1))
    return channel[audible].astype(complex), decoded[audible].astype(complex)
