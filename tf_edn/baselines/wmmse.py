"""Weighted sum-rate maximisation by WMMSE iterations, with an allowance for channel error."""

import numpy as np

from tf_edn.baselines import blocks
from tf_edn.baselines.blocks import adjoint, divide_or_zero, invert, split_columns, stack_columns, stack_rows
from tf_edn.baselines.linear import mmse
from tf_edn.baselines.rate import full_power, power, reception
from tf_edn.errors import InputError

# Keeps the update solvable when two RF chains point the same way.
ANALOG_RIDGE = 1e-9
# An antenna's Lagrange multiplier is scaled by its load to this power in each step, and stays above the floor.
MULTIPLIER_STEP, MULTIPLIER_FLOOR = 0.7, 1e-4
# A user whose squared sine to every better one is above this keeps a whole share.
DISTINCT = 0.2
# Not zero, so that the iterations can still bring the user back.
LEAST_SHARE = 1e-3


def wmmse(
    h: np.ndarray,
    analog: np.ndarray | None = None,
    steps: int = 60,
    error: float = 0.0,
    error_variance: float = 0.0,
    *,
    weights: np.ndarray | None = None,
    per_antenna: bool = False,
) -> np.ndarray:
    """The precoder [..., K, N, M] that `steps` iterations find for max Σ weight·rate on `h` [..., K, M, N].

    `error` is the energy of a white error in each user's channel, as a share of that channel's energy.
    `error_variance` adds one that is the same for every user, as the variance of an entry.
    `weights` is [..., K] or [K], at any scale, and a user whose weight is zero gets no power.
    The power is 1 in all, or with `per_antenna` at most 1/N at each antenna of a digital array.

    >>> w = wmmse(h, steps=15, error=0.1, weights=np.array([1, 0, 4]), per_antenna=True)
    """
    h = np.asarray(h, complex)
    users, antennas, ports = h.shape[-3:]
    if weights is None:
        weights = np.ones(users)
    else:
        weights = divide_or_zero(np.asarray(weights, float), np.max(weights, axis=-1, keepdims=True))
        h = h * (weights > 0)[..., None, None]
    variance = error_variance + error * np.mean(np.abs(h) ** 2, axis=(-2, -1))
    if analog is not None:
        if per_antenna:
            raise InputError("a limit for each antenna needs a digital array")
        analog = np.asarray(analog, complex)
        metric = adjoint(analog) @ analog + ANALOG_RIDGE * np.eye(ports)
        # Any square root of AᴴA measures the power as A does, with N rows in place of one for each antenna.
        root = adjoint(np.linalg.cholesky(metric))
        return full_power(_iterate(h, variance, weights, root, steps), analog)
    if per_antenna:
        return _iterate_per_antenna(h, variance, weights, steps)
    if users * antennas >= ports:
        return _iterate(h, variance, weights, None, steps)
    basis = blocks.row_space(h)
    w = _iterate(blocks.in_basis(h, basis), variance, weights, None, steps)
    return split_columns(basis @ stack_columns(w), users)


def _iterate(
    h: np.ndarray, variance: np.ndarray, weights: np.ndarray, analog: np.ndarray | None, steps: int
) -> np.ndarray:
    """`variance` [..., K] is that of each entry's error."""
    metric = np.eye(h.shape[-1]) if analog is None else adjoint(analog) @ analog
    w = _start(h, variance, weights, analog)
    for _ in range(steps):
        leaked = variance if analog is None else variance * power(w)[..., None]
        w = full_power(_update(h, w, variance, leaked, weights, metric), analog)
    return w


def _iterate_per_antenna(h: np.ndarray, variance: np.ndarray, weights: np.ndarray, steps: int) -> np.ndarray:
    """Each step holds Σ multiplier·power to 1, and the multipliers of the busy antennas rise until all are level."""
    ports = h.shape[-1]
    w = _start(h, variance, weights, None)
    multipliers = np.ones((*w.shape[:-3], ports))
    for _ in range(steps):
        w = _update(h, w, variance, variance * power(w)[..., None], weights, multipliers[..., None] * np.eye(ports))
        w = full_power(w, np.sqrt(multipliers)[..., None] * np.eye(ports))
        multipliers = np.maximum(multipliers * _load(w) ** MULTIPLIER_STEP, MULTIPLIER_FLOOR)
        multipliers /= multipliers.mean(-1, keepdims=True)
    return w / np.sqrt(np.maximum(_load(w), 1))[..., None, :, None]


def _load(w: np.ndarray) -> np.ndarray:
    """Each antenna's power over its limit of 1/N, [..., N]."""
    return w.shape[-2] * (w.real**2 + w.imag**2).sum((-3, -1))


def _start(h: np.ndarray, variance: np.ndarray, weights: np.ndarray, analog: np.ndarray | None) -> np.ndarray:
    """RZF, with little room for the users who have little to add. From equal shares, like users all end up poor."""
    users, antennas, ports = h.shape[-3:]
    loading = 1 + 2 * variance.mean(-1)
    if users * antennas <= ports or antennas > ports:
        amplitudes = np.sqrt(_distinct_shares(h, weights))[..., None, None]
        return full_power(amplitudes * mmse(amplitudes * h, analog, loading), analog)
    gains, directions = blocks.strongest_layers(h, antennas)
    layers = gains[..., None] * directions
    amplitudes = np.sqrt(_greedy_shares(layers, variance, weights))[..., None]
    return full_power(amplitudes.max(-2, keepdims=True) * mmse(amplitudes * layers, analog, loading), analog)


def _update(
    h: np.ndarray, w: np.ndarray, variance: np.ndarray, leaked: np.ndarray, weights: np.ndarray, metric: np.ndarray
) -> np.ndarray:
    """One iteration, up to a scale. `leaked` [..., K] is the error's interference, and wᴴ·metric·w is the power."""
    users, antennas, ports = h.shape[-3:]
    own, _, disturbance = reception(h, w)
    disturbance += leaked[..., None, None] * np.eye(antennas)
    # With the MMSE receiver U and its weight Ω: U·Ω = V⁻¹·H·W, and the cost is U·Ω·Uᴴ.
    whitened = invert(disturbance) @ own
    weighted = whitened * weights[..., None, None]
    cost = weighted @ invert(np.eye(antennas) + adjoint(own) @ whitened) @ adjoint(whitened)
    trace = np.einsum("...mm->...", cost).real
    # A cell that hears nothing has no multiplier for its power, and any positive one gives it w = 0.
    multiplier = np.maximum(trace.sum(-1), 1e-100)[..., None, None]
    matrix = adjoint(stack_rows(h)) @ stack_rows(_product(cost, h))
    matrix += multiplier * metric + (trace * variance).sum(-1)[..., None, None] * np.eye(ports)
    target = adjoint(stack_rows(_product(adjoint(weighted), h)))
    return split_columns(np.linalg.solve(matrix, target), users)


def _product(square: np.ndarray, h: np.ndarray) -> np.ndarray:
    return square * h if square.shape[-1] == 1 else square @ h


def _distinct_shares(h: np.ndarray, weights: np.ndarray) -> np.ndarray:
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


def _greedy_shares(layers: np.ndarray, variance: np.ndarray, weights: np.ndarray) -> np.ndarray:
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
