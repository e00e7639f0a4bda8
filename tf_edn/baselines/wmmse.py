"""Sum-rate maximisation by weighted MMSE iterations, with an allowance for channel error."""

import numpy as np

from tf_edn.baselines.blocks import adjoint, in_basis, invert, row_space, split_columns, stack_columns, stack_rows
from tf_edn.baselines.linear import mmse
from tf_edn.baselines.rate import full_power, power, reception

# Keeps the update solvable when two RF chains point the same way.
ANALOG_RIDGE = 1e-9


def wmmse(
    h: np.ndarray, analog: np.ndarray | None = None, steps: int = 60, error: float = 0.0, error_variance: float = 0.0
) -> np.ndarray:
    """The precoder after `steps` iterations from MMSE, at full power.

    `error` is the energy of a white error in each user's channel, as a share of that channel's energy.
    `error_variance` adds one that is the same for every user, as the variance of an entry.
    """
    h = np.asarray(h, complex)
    variance = error_variance + error * np.mean(np.abs(h) ** 2, axis=(-2, -1))
    users, antennas, ports = h.shape[-3:]
    if analog is not None:
        analog = np.asarray(analog, complex)
        metric = adjoint(analog) @ analog + ANALOG_RIDGE * np.eye(ports)
        # Any square root of AᴴA measures the power as A does, with N rows in place of one for each antenna.
        root = adjoint(np.linalg.cholesky(metric))
        return full_power(_iterate(h, variance, root, steps), analog)
    if users * antennas >= ports:
        return _iterate(h, variance, None, steps)
    basis = row_space(h)
    w = _iterate(in_basis(h, basis), variance, None, steps)
    return split_columns(basis @ stack_columns(w), users)


def _iterate(h: np.ndarray, variance: np.ndarray, analog: np.ndarray | None, steps: int) -> np.ndarray:
    """`variance` [drops, K] is that of each entry's error."""
    users, antennas, ports = h.shape[-3:]
    identity = np.eye(ports)
    metric = identity if analog is None else adjoint(analog) @ analog
    rows_adjoint = adjoint(stack_rows(h))
    w = mmse(h, analog, 1 + 2 * variance.mean(-1))
    for _ in range(steps):
        own, _, disturbance = reception(h, w)
        leaked = variance if analog is None else variance * power(w)[..., None]
        disturbance += leaked[..., None, None] * np.eye(antennas)
        # With the MMSE receiver U and its weight Ω: U·Ω = V⁻¹·H·W, and the cost is U·Ω·Uᴴ.
        weighted = invert(disturbance) @ own
        cost = weighted @ invert(np.eye(antennas) + adjoint(own) @ weighted) @ adjoint(weighted)
        price = np.einsum("...mm->...", cost).real
        # A cell that hears nothing has no price on power, and any positive one gives it w = 0.
        noise_price = np.maximum(price.sum(-1), 1e-100)[..., None, None]
        matrix = rows_adjoint @ stack_rows(_product(cost, h))
        matrix += noise_price * metric + (price * variance).sum(-1)[..., None, None] * identity
        target = adjoint(stack_rows(_product(adjoint(weighted), h)))
        w = full_power(split_columns(np.linalg.solve(matrix, target), users), analog)
    return w


def _product(square: np.ndarray, h: np.ndarray) -> np.ndarray:
    return square * h if square.shape[-1] == 1 else square @ h
