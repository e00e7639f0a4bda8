"""Closed-form precoders. Each gives every user's block the same Frobenius norm."""

import numpy as np

from tf_edn.baselines.blocks import adjoint, divide_or_zero, split_columns, stack_rows
from tf_edn.baselines.rate import full_power


def mrt(h: np.ndarray, analog: np.ndarray | None = None) -> np.ndarray:
    """Maximum-ratio transmission, W ∝ Hᴴ."""
    return _equal_power(adjoint(np.asarray(h, complex)), analog)


def zf(h: np.ndarray, analog: np.ndarray | None = None) -> np.ndarray:
    """Zero forcing, W ∝ H⁺. Where the streams cannot all be separated, it is the least-squares fit."""
    rows = stack_rows(h)
    # Rows of unit norm keep a weak user from being cut off as a zero singular value.
    norms = np.linalg.norm(rows, axis=-1, keepdims=True)
    inverse = divide_or_zero(np.linalg.pinv(divide_or_zero(rows, norms), rcond=1e-6), adjoint(norms))
    return _equal_power(split_columns(inverse, h.shape[-3]), analog)


def mmse(h: np.ndarray, analog: np.ndarray | None = None, loading: float | np.ndarray = 1.0) -> np.ndarray:
    """Regularised zero forcing, W ∝ (loading·K·I + HᴴH)⁻¹·Hᴴ. `loading` is a scalar or [drops]; 1 is MMSE."""
    users, rows = h.shape[-3], stack_rows(h)
    streams, ports = rows.shape[-2:]
    ridge = users * np.asarray(loading)[..., None, None] * np.eye(min(streams, ports))
    if streams <= ports:
        columns = adjoint(rows) @ np.linalg.inv(ridge + rows @ adjoint(rows))
    else:
        columns = np.linalg.solve(ridge + adjoint(rows) @ rows, adjoint(rows))
    return _equal_power(split_columns(columns, users), analog)


def _equal_power(w: np.ndarray, analog: np.ndarray | None) -> np.ndarray:
    return full_power(divide_or_zero(w, np.linalg.norm(w, axis=(-2, -1), keepdims=True)), analog)
