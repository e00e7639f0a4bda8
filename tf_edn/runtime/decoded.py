"""What a base station gives, and the checks of what a scheduler asks of it."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from tf_edn.errors import InputError
from tf_edn.runtime.manifest import POWER_LIMITS


@dataclass(frozen=True, eq=False)
class Decoded:
    """What a base station makes of K reports. Batched calls put a drop axis in front of each.

    A user who is not `served` has zeros. One who is served but given no power keeps its `channel`. A layer that is not
    sent is a zero column. `rates` is None if the bundle cannot tell, and `sinr` and `rank` unless it is an NR one.
    """

    precoder: np.ndarray  # complex64 [K, N, M], or [S, K, N, M] in wideband; a power of at most 1 in each subband
    channel: np.ndarray  # complex64 [K, M, N], or [S, K, M, N] in wideband
    served: np.ndarray  # bool [K], False where a report was missing or damaged
    rates: np.ndarray | None = None  # float32 [K]: bit/s/Hz over the band, the mean or that of the `outage`
    sinr: np.ndarray | None = None  # float32 [S, K, M]: linear, after an MMSE receiver, with the same margin
    rank: np.ndarray | None = None  # int32 [K]: the layers sent

    @classmethod
    def deferring(cls, make_channel: Callable[[], np.ndarray], **rest: np.ndarray) -> Self:
        """One whose `channel` is worked out when it is first read, since a slot has no time for it."""
        result = object.__new__(cls)
        result.__dict__.update(rest, _make_channel=make_channel)
        return result

    def __getattr__(self, name: str) -> Any:
        if name != "channel":
            raise AttributeError(name)
        return self.__dict__.setdefault("channel", self._make_channel())

    def __reduce__(self) -> tuple[type[Self], tuple[Any, ...]]:
        return type(self), tuple(getattr(self, field.name) for field in fields(self))


def check_request(power_limit: str, outage: float | None) -> None:
    if not isinstance(power_limit, str) or power_limit not in POWER_LIMITS:
        raise InputError(f"`power_limit` must be {' or '.join(map(repr, POWER_LIMITS))}: got {power_limit!r:.40}")
    if outage is not None and not (isinstance(outage, Real) and 1e-6 <= float(outage) <= 1 - 1e-6):
        raise InputError(f"`outage` must be a probability between 0 and 1, such as 0.1: got {outage!r:.40}")


def checked_weights(weights: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    """float64, [K] or of the `shape` [..., K]."""
    try:
        given = np.asarray(weights)
    except ValueError:
        raise InputError("`weights` must be an array: its rows differ in length") from None
    if given.dtype.kind not in "fiub":
        raise InputError(f"`weights` must be real numbers: got {given.dtype}")
    if given.shape not in (shape[-1:], shape):
        raise InputError(f"`weights` must have one value for each of the {shape[-1]} users: got shape {given.shape}")
    if not 0 <= given.min() <= given.max() < np.inf:
        position = np.argwhere(~((given >= 0) & (given < np.inf)))[0].tolist()
        raise InputError(f"`weights` must be finite and at least 0: got {given[tuple(position)]} at {position}")
    return given.astype(np.float64, copy=False)
