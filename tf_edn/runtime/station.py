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
from tf_edn.feedback.codec import Report
from tf_edn.runtime.bundle import Bundle
from tf_edn.runtime.graph import USERS_PER_RUN, Graph, as_pairs
from tf_edn.runtime.manifest import POWER_LIMITS
from tf_edn.runtime.shortlist import ample_count, shortlist

# One value for all, one for each user [K], or in a batch one for each report [drops, K].
Bits = int | ArrayLike | None


@dataclass(frozen=True, eq=False)
class Decoded:
    """What a base station makes of K reports. Batched calls put a drop axis in front of each.

    A user who is not `served` has zeros. One who is served but given no power keeps its `channel`.
    """

    precoder: np.ndarray  # complex64 [K, N, M], or [S, K, N, M] in wideband; a power of at most 1 in each subband
    channel: np.ndarray  # complex64 [K, M, N], or [S, K, M, N] in wideband
    served: np.ndarray  # bool [K], False where a report was missing or damaged
    rates: np.ndarray | None = None  # float32 [K]: expected bit/s/Hz over the band, if the bundle can tell
    sinr: np.ndarray | None = None  # float32 [S, K, L], linear, after an MMSE receiver, if the bundle can tell


class BaseStation:
    """Turns K reports into the precoder W that maximises Σₖ wₖ Rₖ. Safe to share between threads.

    Rₖ = log₂ det(I + Vₖ⁻¹ Hₖ Wₖ Wₖᴴ Hₖᴴ), where Vₖ = I + Σⱼ≠ₖ Hₖ Wⱼ Wⱼᴴ Hₖᴴ, and the weights wₖ are 1 by default.

    `budgets`, `default_bits`, `band`, `channel_shape` and `codec_id` are as in `UserEquipment`. `users` is the K that
    the bundle is tied to, or None for any. `schedules` says whether it takes `weights` and gives `rates`, and
    `power_limits` lists the values of `power_limit` that it honours.

    Example:
        station = BaseStation.load("uma35")
        result = station.decode(reports, bits=113, weights=[1, 1, 4, 0], power_limit="per-antenna")
    """

    def __init__(self, bundle: Bundle, threads: int = 1, checksum: bool = False) -> None:
        bundle.require("station")
        self._manifest = manifest = bundle.manifest
        self._codec = bundle.report_codec(manifest.grid, checksum)
        self.codec_id = bundle.codec_id
        self._plain = Graph(bundle, manifest.precoder or manifest.station_files[0], threads)
        self._schedulers = {
            limit: Graph(bundle, name, threads) for limit, name in manifest.schedulers.items() if limit in POWER_LIMITS
        }
        self._decoder = self._schedulers.get("total") or (
            Graph(bundle, manifest.station_files[0], threads) if manifest.precoder else self._plain
        )
        self._own_analog = None if manifest.analog is None else as_pairs(manifest.analog, "analog")
        self._subbands = manifest.grid.subbands
        selects = manifest.architecture == "structured"
        self._shortlisted = ample_count(manifest.ports, manifest.user_antennas) if selects else limits.MAX_USERS
        self.budgets = self._codec.budgets
        self.default_bits = self._codec.default_bits
        self.band = manifest.band
        self.channel_shape = manifest.channel_shape
        self.users = manifest.users
        self.schedules = bool(self._schedulers)
        self.power_limits = tuple(self._schedulers) or ("total",)

    @classmethod
    def load(cls, bundle: str | os.PathLike[str] | Bundle, *, threads: int = 1, checksum: bool = False) -> Self:
        """From a bundle's folder or a pretrained name.

        With `checksum`, a report that is damaged, or is of another codec or band, counts as missing.
        """
        return cls(Bundle.open(bundle), threads, checksum)

    def precode(
        self,
        reports: Sequence[Report],
        bits: Bits = None,
        analog: ArrayLike | None = None,
        *,
        weights: ArrayLike | None = None,
        power_limit: str = "total",
    ) -> np.ndarray:
        """The precoder of K reports, complex64 [K, N, M], or [S, K, N, M] in wideband.

        Args:
            reports: bytes for each user, or None where a report is missing.
            bits: the budget on air, one for all or one for each user. None is the bundle's default.
            analog: a hybrid array's analog matrix, complex [antennas, N].
            weights: each user's weight in the sum rate [K], at least 0 and of any scale. Zero gives no power.
            power_limit: "total" for a power of at most 1, or "per-antenna" for at most 1/N on each antenna.
        """
        return self._run(False, reports, 1, bits, analog, weights, power_limit)[0][0][0]

    def decode(
        self,
        reports: Sequence[Report],
        bits: Bits = None,
        analog: ArrayLike | None = None,
        *,
        weights: ArrayLike | None = None,
        power_limit: str = "total",
    ) -> Decoded:
        """As `precode`, with the decoded channel, which users are served, and their expected rates."""
        (precoder, channel, *rates), served = self._run(True, reports, 1, bits, analog, weights, power_limit)
        return Decoded(precoder[0], channel[0], served[0] > 0, rates[0][0] if rates else None)

    def precode_batch(
        self,
        reports: Sequence[Sequence[Report]],
        bits: Bits = None,
        analog: ArrayLike | None = None,
        *,
        weights: ArrayLike | None = None,
        power_limit: str = "total",
    ) -> np.ndarray:
        """The precoders of reports [drops][K]. `analog` and `weights` are for all drops, or for each."""
        return self._run(False, _flatten(reports), len(reports), bits, analog, weights, power_limit)[0][0]

    def decode_batch(
        self,
        reports: Sequence[Sequence[Report]],
        bits: Bits = None,
        analog: ArrayLike | None = None,
        *,
        weights: ArrayLike | None = None,
        power_limit: str = "total",
    ) -> Decoded:
        """As `precode_batch`, with the decoded channels, which users are served, and their expected rates."""
        flat = _flatten(reports)
        (precoder, channel, *rates), served = self._run(True, flat, len(reports), bits, analog, weights, power_limit)
        return Decoded(precoder, channel, served > 0, rates[0] if rates else None)

    def _run(
        self,
        decode: bool,
        reports: Sequence[Report],
        drops: int,
        bits: Bits,
        analog: ArrayLike | None,
        weights: ArrayLike | None,
        power_limit: str,
    ) -> tuple[list[np.ndarray], np.ndarray]:
        """The precoders, and with `decode` the channels and any rates. Then float32 `served` [drops, K]."""
        graph = self._choose_graph(decode, weights is not None, power_limit)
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
        if "budget" in graph.inputs:
            feed["budget"] = _filled(shape, budget, np.int32) if isinstance(budget, int) else budget.reshape(shape)
        if "served" in graph.inputs:
            feed["served"] = served
        active = served
        if weights is not None:
            active = _relative_weights(weights, served)
        if "weights" in graph.inputs:
            feed["weights"] = _filled(shape, 1, np.float32) if weights is None else active
        if analog is not None or self._manifest.hybrid:
            matrices = self._analog(analog, drops)
            if "analog" in graph.inputs:
                feed["analog"] = matrices

        outputs = ["precoder", "channel", "rates"][: 2 + self.schedules if decode else 1]
        if users > self._shortlisted:
            results = self._run_shortlisted(graph, outputs, feed, active)
        else:
            results = graph.run(outputs, feed, USERS_PER_RUN // (users * self._subbands) or 1)
        results[:2] = [pairs.view(np.complex64)[..., 0] for pairs in results[:2]]
        if intact is not None or weights is not None:
            for result, kept in zip(results, (active, served, active), strict=False):
                by_user = result if result.ndim == 2 else np.moveaxis(result, -3, 1)
                by_user[kept == 0] = 0
        if analog is not None and not np.isfinite(results[0]).all():
            raise InputError("analog gives no finite precoder: its columns should have norms near 1")
        return results, served

    def _run_shortlisted(
        self, graph: Graph, outputs: list[str], feed: dict[str, np.ndarray], weights: np.ndarray
    ) -> list[np.ndarray]:
        """The graph's `outputs` for all K users, with zeros for those who are not on their drop's shortlist.

        The graph's cost grows as K³. So each user is first decoded in a drop of its own, which is linear in K.
        """
        (drops, users), count = weights.shape, self._shortlisted
        by_user = {name: value for name, value in feed.items() if name != "analog"}
        alone = {name: value.reshape(drops * users, 1, *value.shape[2:]) for name, value in by_user.items()}
        alone["weights"] = np.ones((drops * users, 1), np.float32)
        if "analog" in feed:
            alone["analog"] = feed["analog"].repeat(users, 0)
        alone = {name: alone[name] for name in self._decoder.inputs}
        (pairs,) = self._decoder.run(["channel"], alone, USERS_PER_RUN // self._subbands or 1)
        pairs = pairs.reshape(drops, users, self._subbands, *pairs.shape[-3:])

        listed = np.zeros((drops, users), bool)
        for row, channel, own in zip(listed, pairs.view(np.complex64)[..., 0], weights, strict=True):
            row[shortlist(channel, own, count)] = True
        # A drop with fewer who ask is filled up with users who do not.
        chosen = np.arange(drops)[:, None], np.argsort(~listed, axis=1, kind="stable")[:, :count]
        short = feed | {name: value[chosen] for name, value in by_user.items()}
        parts = graph.run(outputs, short, USERS_PER_RUN // (count * self._subbands) or 1)

        precoder = np.zeros((drops, users, self._subbands, *parts[0].shape[-3:]), np.float32)
        precoder[chosen] = parts[0].reshape(drops, self._subbands, count, *precoder.shape[3:]).swapaxes(1, 2)
        leading = (drops, *self._manifest.band_axis(self._subbands), users)
        results = [np.ascontiguousarray(x.swapaxes(1, 2)).reshape(*leading, *x.shape[3:]) for x in (precoder, pairs)]
        if "rates" in outputs:
            results.append(np.zeros((drops, users), np.float32))
            results[2][chosen] = parts[2]
        return results[: len(outputs)]

    def _choose_graph(self, decode: bool, weighted: bool, power_limit: str) -> Graph:
        if not isinstance(power_limit, str) or power_limit not in POWER_LIMITS:
            raise InputError(f"`power_limit` must be {' or '.join(map(repr, POWER_LIMITS))}: got {power_limit!r:.40}")
        if not weighted and power_limit == "total":
            return self._decoder if decode else self._plain
        if power_limit in self._schedulers:
            return self._schedulers[power_limit]
        if power_limit != "total" and self._manifest.hybrid:
            raise InputError(f"`power_limit={power_limit!r}` is for digital arrays, and this bundle's is hybrid")
        asked = "`weights`" if power_limit == "total" else f"`power_limit={power_limit!r}`"
        cause = (
            "it is from before scheduling, so export its run again"
            if self._manifest.architecture == "structured"
            else f"the {self._manifest.architecture!r:.40} architecture does not schedule"
        )
        raise InputError(f"this bundle cannot honour {asked}: {cause}")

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


def _relative_weights(weights: ArrayLike, served: np.ndarray) -> np.ndarray:
    """float32 [drops, K], with 1 for each drop's heaviest served user, so that no scale overflows in the graph."""
    try:
        given = np.asarray(weights)
    except ValueError:
        raise InputError("`weights` must be an array: its rows differ in length") from None
    if given.dtype.kind not in "fiub":
        raise InputError(f"`weights` must be real numbers: got {given.dtype}")
    if given.shape not in (served.shape[1:], served.shape):
        raise InputError(
            f"`weights` must have one value for each of the {served.shape[1]} users: got shape {given.shape}"
        )
    valid = (given >= 0) & (given < np.inf)
    if not valid.all():
        position = np.argwhere(~valid)[0].tolist()
        raise InputError(f"`weights` must be finite and at least 0: got {given[tuple(position)]} at {position}")
    heard = given.astype(np.float64) * served
    largest = heard.max(axis=1, keepdims=True)
    return (heard / np.where(largest > 0, largest, 1)).astype(np.float32)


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
