"""Weighted sum-rate maximisation by WMMSE iterations, with an allowance for channel error."""

import numpy as np

from tf_edn.baselines.blocks import (
    adjoint,
    divide_or_zero,
    in_basis,
    invert,
    row_space,
    split_columns,
    stack_columns,
    stack_rows,
    strongest_layers,
)
from tf_edn.baselines.linear import mmse
from tf_edn.baselines.rate import antenna_power, full_power, power, reception, within_antenna_limits
from tf_edn.baselines.selection import distinct_shares, greedy_shares
from tf_edn.errors import InputError

# Keeps the update solvable when two RF chains point the same way.
ANALOG_RIDGE = 1e-9
# An antenna's price is multiplied by its load to this power in each step, and stays above the floor.
PRICE_STEP, PRICE_FLOOR = 0.7, 1e-4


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
    basis = row_space(h)
    w = _iterate(in_basis(h, basis), variance, weights, None, steps)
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
    """Each step holds Σ price·power to 1, and the prices of the busy antennas rise until all are level."""
    ports = h.shape[-1]
    w = _start(h, variance, weights, None)
    prices = np.ones((*w.shape[:-3], ports))
    for _ in range(steps):
        w = _update(h, w, variance, variance * power(w)[..., None], weights, prices[..., None] * np.eye(ports))
        w = full_power(w, np.sqrt(prices)[..., None] * np.eye(ports))
        prices = np.maximum(prices * (ports * antenna_power(w)) ** PRICE_STEP, PRICE_FLOOR)
        prices /= prices.mean(-1, keepdims=True)
    return within_antenna_limits(w)


def _start(h: np.ndarray, variance: np.ndarray, weights: np.ndarray, analog: np.ndarray | None) -> np.ndarray:
    """RZF, with little room for the users who have little to add."""
    users, antennas, ports = h.shape[-3:]
    loading = 1 + 2 * variance.mean(-1)
    if users * antennas <= ports or antennas > ports:
        amplitudes = np.sqrt(distinct_shares(h, weights))[..., None, None]
        return full_power(amplitudes * mmse(amplitudes * h, analog, loading), analog)
    gains, directions = strongest_layers(h, antennas)
    layers = gains[..., None] * directions
    amplitudes = np.sqrt(greedy_shares(layers, variance, weights))[..., None]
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
    price = np.einsum("...mm->...", cost).real
    # A cell that hears nothing has no price on power, and any positive one gives it w = 0.
    noise_price = np.maximum(price.sum(-1), 1e-100)[..., None, None]
    matrix = adjoint(stack_rows(h)) @ stack_rows(_product(cost, h))
    matrix += noise_price * metric + (price * variance).sum(-1)[..., None, None] * np.eye(ports)
    target = adjoint(stack_rows(_product(adjoint(weighted), h)))
    return split_columns(np.linalg.solve(matrix, target), users)


def _product(square: np.ndarray, h: np.ndarray) -> np.ndarray:
    return square * h if square.shape[-1] == 1 else square @ h
