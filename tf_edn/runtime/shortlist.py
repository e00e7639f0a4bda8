"""Which of many candidates go into the precoder, whose cost grows as the cube of their number."""

import numpy as np

# For a codec that does not tell its error: the error's share of a layer's power.
_USUAL_ERROR = 0.1


def ample_count(ports: int, layers: int) -> int:
    """A shortlist's length where no slot sets a deadline: half as many layers again as the array can separate."""
    return max(32, 3 * ports // (2 * layers))


def shortlist(channel: np.ndarray, weights: np.ndarray, count: int, error: np.ndarray | None = None) -> np.ndarray:
    """The indices, in order, of at most `count` users with `weights` [K] above 0, at a cost linear in K.

    `channel` is complex [K, S, L, N], in any orthonormal basis, and `error` [K, S, L] is the mean power of an entry's
    error. With N/2 layers sharing the power, layer j has the row rⱼ = ĥⱼ / √(N/2 · (1 + errorⱼ)). Beside the layers i
    chosen so far it would get the uplink SINR rⱼ (I + Σᵢ rᵢᴴ rᵢ)⁻¹ rⱼᴴ, so users are added greedily, by their weight
    times Σ ln(1 + SINR) over subbands and layers. The kernel's shortlist.h does the same.
    """
    asking = np.flatnonzero(weights > 0)
    if len(asking) <= count:
        return asking
    _, subbands, layers, ports = channel.shape
    power = (channel.real**2 + channel.imag**2).sum(axis=3)
    scale = 2 / (ports * (1 + (_USUAL_ERROR * power / ports if error is None else error)))
    rows = (channel * np.sqrt(scale)[..., None])[asking].swapaxes(0, 1).reshape(subbands, -1, ports)
    sinr = (power * scale)[asking].swapaxes(0, 1).reshape(subbands, -1)

    # (I + Σ rᴴ r)⁻¹ = I - Σ qᴴ q, with one row q for each chosen layer.
    taken = np.zeros((subbands, count * layers, ports), rows.dtype)
    chosen: list[int] = []
    for first in range(0, count * layers, layers):
        merit = weights[asking] * np.log1p(np.maximum(sinr, 0)).reshape(subbands, -1, layers).sum(axis=(0, 2))
        merit[chosen] = -1
        chosen.append(int(merit.argmax()))
        for layer in range(layers):
            row, before = rows[:, chosen[-1] * layers + layer], taken[:, : first + layer]
            left = row - np.einsum("si,sin->sn", np.vecdot(before, row[:, None]), before)
            taken[:, first + layer] = left / np.sqrt(1 + np.maximum(np.vecdot(row, left).real, 0))[:, None]
        sinr -= (np.abs(rows @ taken[:, first : first + layers].conj().mT) ** 2).sum(axis=2)
    return asking[np.sort(chosen)]
