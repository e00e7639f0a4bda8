"""Complex arrays at the edges of a model that is called as a whole."""

import numpy as np
import tensorflow as tf
from numpy.typing import ArrayLike

from tf_edn.channels.analog import fixed_analog
from tf_edn.config import Config
from tf_edn.errors import InputError
from tf_edn.models.parts import Cell
from tf_edn.ops.algebra import join, size, split


def from_estimates(estimates: ArrayLike, config: Config, users: int | None) -> tf.Tensor:
    """Complex [drops, K, M, N] or [drops, K, F, M, N], checked and packed. `users` is the K required, if any."""
    return _packed(estimates, "estimates", ("drops", users or "users", *config.system.channel_shape))


def cell_of(
    estimate: tf.Tensor, config: Config, analog: ArrayLike | None, weights: ArrayLike | None, power_limit: str
) -> Cell:
    """The cell in which every user of the packed `estimate` has reported."""
    system, drops, users = config.system, size(estimate, 0), size(estimate, 1)
    if power_limit not in ("total", "per-antenna"):
        raise InputError(f"`power_limit` must be 'total' or 'per-antenna', got {power_limit!r:.40}")
    if system.hybrid and power_limit != "total":
        raise InputError("a per-antenna `power_limit` needs a digital array")
    if analog is not None and not system.hybrid:
        raise InputError("`analog` is for hybrid arrays, and this model's is digital")
    if system.hybrid:
        analog = fixed_analog(config) if analog is None else analog
        if analog is None:
            raise InputError("this model needs each drop's `analog` matrix")
        shape = ("drops",) * (np.ndim(analog) == 3) + (system.array.antennas, system.ports)
        analog = tf.broadcast_to(_packed(analog, "analog", shape), [drops, system.array.antennas, 2 * system.ports])
    if weights is not None:
        weights = tf.broadcast_to(_weights(weights, estimate.shape[1]), [drops, users])
    return Cell(tf.ones([drops, users]), analog, weights, power_limit == "per-antenna")


def to_precoder(beams: tf.Tensor, config: Config) -> tf.Tensor:
    """`beams` [drops * S, K, M, 2N] as complex [drops, K, N, M], or [drops, S, K, N, M] in a wideband system."""
    system = config.system
    beams = tf.reshape(beams, [-1, *system.band_axis(system.subbands), size(beams, 1), *beams.shape[2:]])
    return tf.linalg.adjoint(tf.complex(*split(beams)))


def _weights(given: ArrayLike, users: int | None) -> tf.Tensor:
    weights = tf.cast(given, tf.float32)
    _check(weights, "weights", ("drops",) * (len(weights.shape) == 2) + (users or "users",))
    if tf.executing_eagerly() and tf.reduce_any(weights < 0):
        raise InputError("`weights` must not be negative")
    return weights


def _packed(given: ArrayLike, name: str, shape: tuple[int | str, ...]) -> tf.Tensor:
    values = tf.convert_to_tensor(given)
    if not values.dtype.is_complex:
        raise InputError(f"`{name}` must be complex, got {values.dtype.name}")
    parts = [tf.cast(part, tf.float32) for part in (tf.math.real(values), tf.math.imag(values))]
    for part in parts:
        _check(part, name, shape)
    return join(*parts)


def _check(values: tf.Tensor, name: str, shape: tuple[int | str, ...]) -> None:
    """A word in `shape` stands for any size."""
    if not values.shape.is_compatible_with([None if isinstance(length, str) else length for length in shape]):
        raise InputError(f"`{name}` must have shape [{', '.join(map(str, shape))}], got {list(values.shape)}")
    if tf.executing_eagerly() and not tf.reduce_all(tf.math.is_finite(values)):
        raise InputError(f"`{name}` must be finite")
