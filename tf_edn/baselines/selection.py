"""Whom WMMSE starts with. From equal shares it serves twins equally badly, and ends on a poor subset of a crowd."""

import numpy as np

from tf_edn.baselines.blocks import adjoint, divide_or_zero, stack_rows

# A user whose squared sine to every better one is above this keeps a whole share.
DISTINCT = 0.2
# Not zero, so that the iterations can still bring the user back.
LEAST_SHARE = 1e-3


def distinct_shares(h: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Each user's share of the power at the start, [..., K] with a mean of 1, for `h` [..., K, M, N].

    It is small for a user who looks like one with a higher weighted rate. Between equals, the first wins.
    """
    users, antennas = h.shape[-3:-1]
    rows = stack_rows(h)
    gram = rows @ adjoint(rows)
    overlap = (gram.real**2 + gram.imag**2).reshape(*h.shape[:-3], users, antennas, users, antennas).sum((-3, -1))
    strength = np.sqrt(np.einsum("...kk->...k", overlap))
    likeness = divide_or_zero(overlap, strength[..., None] * strength[..., None, :])
    place = np.argsort(np.argsort(-weights * np.log1p(strength / users), kind="stable"))
    shadow = (likeness * (place[..., None] > place[..., None, :])).max(-1)
    shares = np.clip((1 - shadow) / DISTINCT, LEAST_SHARE, 1)
    return shares / shares.mean(-1, keepdims=True)


def greedy_shares(layers: np.ndarray, variance: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Each layer's share, [..., K, M] with a mean of 1, for orthogonal rows `layers` [..., K, M, N].

    Layers join one at a time, each the one that adds most to the weighted rate of zero forcing at equal powers.
    `variance` [..., K] is that of the error in each entry, and counts as noise.
    """
    shape, ports = layers.shape[:-1], layers.shape[-1]
    residual = (layers / np.sqrt(1 + variance)[..., None, None]).reshape(-1, shape[-2] * shape[-1], ports)
    weights = np.broadcast_to(weights[..., None], shape).reshape(residual.shape[:2])
    drop = np.arange(len(residual))
    # Each row is `mixture` times the chosen rows, plus its residual. `cost` is the diagonal of their inverse Gram.
    mixture, cost = residual[..., :0], np.empty((len(drop), 0))
    members, best = np.empty((len(drop), 0), int), np.zeros(len(drop))
    chosen = np.zeros(weights.shape, bool)
    for count in range(1, min(residual.shape[1:]) + 1):
        own_cost = 1 / np.maximum((residual.real**2 + residual.imag**2).sum(-1), 1e-30)
        costs = cost[:, None] + (mixture.real**2 + mixture.imag**2) * own_cost[..., None]
        rates = (weights[drop[:, None], members][:, None] * np.log1p(1 / (count * costs))).sum(-1)
        rates += weights * np.log1p(1 / (count * own_cost))
        pick = rates.argmax(-1)
        gains = rates[drop, pick] > best
        if not gains.any():
            break
        chosen[drop, pick] |= gains
        best = np.where(gains, rates[drop, pick], np.inf)
        along = residual @ residual[drop, pick, :, None].conj() * own_cost[drop, pick, None, None]
        residual = residual - along * residual[drop, pick, None]
        mixture = np.concatenate([mixture - along * mixture[drop, pick, None], along], -1)
        cost = np.column_stack([costs[drop, pick], own_cost[drop, pick]])
        members = np.column_stack([members, pick])
    shares = np.where(chosen, 1, LEAST_SHARE)
    return (shares / shares.mean(-1, keepdims=True)).reshape(shape)
