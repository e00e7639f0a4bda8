"""The paper's baseline: the MMSE precoder, refined by gradient ascent on the sum rate."""

import numpy as np

from tf_edn.baselines.blocks import adjoint, in_basis, invert, row_space, split_columns, stack_columns, stack_rows
from tf_edn.baselines.linear import mmse
from tf_edn.baselines.rate import full_power, reception


def rate_gradient(h: np.ndarray, w: np.ndarray) -> np.ndarray:
    """2·∂R/∂W̄, the sum rate's gradient in the real and imaginary parts of `w`."""
    users, antennas = h.shape[-3:-1]
    own, others, disturbance = reception(h, w)
    total_inverse = invert(disturbance + own @ adjoint(own))
    pull = ((total_inverse - invert(disturbance)) @ others).reshape(*own.shape[:-3], users, antennas, users, -1)
    np.einsum("...kmks->...kms", pull)[...] = total_inverse @ own
    pull = pull.reshape(*own.shape[:-3], users * antennas, -1)
    return split_columns(adjoint(stack_rows(h)) @ pull, users) * (2 / np.log(2))


def mmse_ascent(
    h: np.ndarray, analog: np.ndarray | None = None, steps: int = 10, step_size: float = 1e-4
) -> np.ndarray:
    """Fixed steps up R(W/‖AW‖) from MMSE, each followed by a return to full power."""
    h = np.asarray(h, complex)
    if analog is None and h.shape[-3] * h.shape[-2] < h.shape[-1]:
        # A digital array's steps stay in the span of the channels, where they take less work.
        basis = row_space(h)
        return split_columns(
            basis @ stack_columns(mmse_ascent(in_basis(h, basis), None, steps, step_size)), h.shape[-3]
        )
    metric = None if analog is None else adjoint(np.asarray(analog, complex)) @ analog
    w = mmse(h, analog)
    for _ in range(steps):
        gradient = rate_gradient(h, w)
        outward = w if metric is None else split_columns(metric @ stack_columns(w), h.shape[-3])
        gradient -= outward * (w.conj() * gradient).real.sum((-3, -2, -1), keepdims=True)
        w = full_power(w + step_size * gradient, analog)
    return w
