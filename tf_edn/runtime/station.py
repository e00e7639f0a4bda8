"""The base station's side: from report bytes to a precoder."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from tf_edn import limits
from tf_edn.errors import InputError
from tf_edn.feedback.codec import Report, ReportCodec
from tf_edn.runtime.bundle import Bundle
from tf_edn.runtime.graph import USERS_PER_RUN, Graph, as_pairs

# One value for all, one for each user [K], or in a batch one for each report [drops, K].
Bits = int | ArrayLike | None


@dataclass(frozen=True, eq=False)
class Decoded:
    """Batched calls put a drop axis in front of each. A user who is not served has zeros."""

    precoder: np.ndarray  # complex64 [K, N, M], with a power of at most 1
    channel: np.ndarray  # complex64 [K, M, N]
    served: np.ndarray  # bool [K], False where a report was missing or damaged


class BaseStation:
    """Turns K reports into a precoder. Safe to share between threads.

    `budgets`, `default_bits` and `channel_shape` are as in `UserEquipment`. `users` is the K that
    the bundle is tied to, or None for any.
    """

    def __init__(self, bundle: Bundle, threads: int = 1) -> None:
        self._manifest = manifest = bundle.manifest
        self._codec = ReportCodec(manifest.layout, manifest.crc)
        self._graph = Graph(bundle, manifest.base_station, threads)
        self._own_analog = None if manifest.analog is None else as_pairs(manifest.analog, "analog")
        self.budgets = self._codec.budgets
        self.default_bits = self._codec.default_bits
        self.channel_shape = (manifest.user_antennas, manifest.ports)
        self.users = manifest.users

    @classmethod
    def load(cls, bundle: str | os.PathLike[str] | Bundle, *, threads: int = 1) -> Self:
        """From a bundle's folder or a pretrained name."""
        return cls(Bundle.open(bundle), threads)

    def precode(self, reports: Sequence[Report], bits: Bits = None, analog: ArrayLike | None = None) -> np.ndarray:
        """The precoder of K reports, complex64 [K, N, M]. `analog` is complex [antennas, N]."""
        return self._run(["precoder"], reports, 1, bits, analog)[0][0][0]

    def decode(self, reports: Sequence[Report], bits: Bits = None, analog: ArrayLike | None = None) -> Decoded:
        """As `precode`, with the decoded channel and which users are served."""
        (precoder, channel), served = self._run(["precoder", "channel"], reports, 1, bits, analog)
        return Decoded(precoder[0], channel[0], served[0] > 0)

    def precode_batch(
        self, reports: Sequence[Sequence[Report]], bits: Bits = None, analog: ArrayLike | None = None
    ) -> np.ndarray:
        """The precoders of reports [drops][K]. `analog` is one matrix for all drops, or one for each."""
        return self._run(["precoder"], _flatten(reports), len(reports), bits, analog)[0][0]

    def decode_batch(
        self, reports: Sequence[Sequence[Report]], bits: Bits = None, analog: ArrayLike | None = None
    ) -> Decoded:
        """As `precode_batch`, with the decoded channels and which users are served."""
        (precoder, channel), served = self._run(["precoder", "channel"], _flatten(reports), len(reports), bits, analog)
        return Decoded(precoder, channel, served > 0)

    def _run(
        self, outputs: list[str], reports: Sequence[Report], drops: int, bits: Bits, analog: ArrayLike | None
    ) -> tuple[list[np.ndarray], np.ndarray]:
        users = _length(reports, "reports") // drops
        if self.users is not None and users != self.users:
            raise InputError(f"this bundle takes {self.users} reports a drop, with None for a missing one: got {users}")
        if not 1 <= users <= limits.MAX_USERS:
            raise InputError(f"a drop must have from 1 to {limits.MAX_USERS} reports: got {users}")
        if self.users is None and users > self._manifest.ports and self._manifest.beamforming == "near-hybrid":
            raise InputError(f"each near-field user needs one of the {self._manifest.ports} RF chains: got {users}")
        shape = (drops, users)

        budget = self._codec.budget(bits) if bits is None or type(bits) is int else self._each_budget(bits, shape)
        indices, intact = self._codec.read(reports, budget)
        served = _filled(shape, 1, np.float32) if intact is None else intact.reshape(shape).astype(np.float32)

        feed: dict[str, np.ndarray] = {"indices": indices.reshape(drops, users, -1)}
        if "budget" in self._graph.inputs:
            feed["budget"] = _filled(shape, budget, np.int32) if isinstance(budget, int) else budget.reshape(shape)
        if "served" in self._graph.inputs:
            feed["served"] = served
        if analog is not None or self._manifest.hybrid:
            matrices = self._analog(analog, drops)
            if "analog" in self._graph.inputs:
                feed["analog"] = matrices

        results = [pairs.view(np.complex64)[..., 0] for pairs in self._graph.run(outputs, feed, USERS_PER_RUN // users)]
        if intact is not None:
            for result in results:
                result[served == 0] = 0
        if analog is not None and not np.isfinite(results[0]).all():
            raise InputError("analog gives no finite precoder: its columns should have norms near 1")
        return results, served

    def _each_budget(self, bits: Bits, shape: tuple[int, int]) -> np.ndarray:
        """int32 [drops * K]."""
        given = np.array(bits, object)
        if given.shape not in ((), shape[1:], shape):
            raise InputError(
                f"bits must be one value, or one for each of the {shape[1]} users: got shape {given.shape}"
            )
        budgets = np.array([self._codec.budget(value) for value in given.flat], np.int32)
        return np.tile(budgets, shape[0] * shape[1] // len(budgets))

    def _analog(self, analog: ArrayLike | None, drops: int) -> np.ndarray:
        """float32 [drops, antennas, N, 2]."""
        if not self._manifest.hybrid:
            raise InputError("this bundle is for a fully digital array, so leave analog out")
        shape = (self._manifest.antennas, self._manifest.ports)
        pairs = self._own_analog if analog is None else as_pairs(analog, "analog")
        if pairs is None:
            raise InputError(f"this bundle needs each drop's analog matrix: pass analog, of shape {shape}")
        if pairs.shape[:-1] == shape:
            return pairs[None].repeat(drops, 0)
        if pairs.shape[:-1] != (drops, *shape):
            raise InputError(f"analog must have shape {shape}, or {(drops, *shape)} in a batch: got {pairs.shape[:-1]}")
        return pairs


def _length(items: Sequence[object], name: str) -> int:
    if not isinstance(items, (list, tuple)) and not (isinstance(items, np.ndarray) and items.ndim):
        raise InputError(f"{name} must be a list: got {type(items).__name__}")
    return len(items)


def _flatten(reports: Sequence[Sequence[Report]]) -> list[Report]:
    if not 1 <= _length(reports, "reports") <= limits.MAX_BATCH:
        raise InputError(f"a batch must have from 1 to {limits.MAX_BATCH} drops: got {len(reports)}")
    sizes = {_length(drop, "each drop's reports") for drop in reports}
    if len(sizes) > 1:
        raise InputError(f"every drop must have as many reports, with None for a missing one: got {sorted(sizes)}")
    return [report for drop in reports for report in drop]


def _filled(shape: tuple[int, int], value: int, dtype: type) -> np.ndarray:
    return _filled_row(shape[1], value, dtype) if shape[0] == 1 else np.full(shape, value, dtype)


@lru_cache(maxsize=256)
def _filled_row(users: int, value: int, dtype: type) -> np.ndarray:
    """Kept between calls, as one drop's latency is counted in microseconds."""
    return np.full((1, users), value, dtype)
