"""A base station that is one graph, from a batch of reports' indices to precoders."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from tf_edn import limits
from tf_edn.errors import InputError
from tf_edn.feedback.codec import Report, ReportCodec
from tf_edn.runtime.bundle import Bundle
from tf_edn.runtime.decoded import checked_weights
from tf_edn.runtime.graph import USERS_PER_RUN, Graph, as_pairs
from tf_edn.runtime.manifest import POWER_LIMITS
from tf_edn.runtime.shortlist import ample_count, shortlist


class OneGraph:
    engine = "onnxruntime"

    def __init__(self, bundle: Bundle, codec: ReportCodec, threads: int) -> None:
        self._manifest, self._codec = bundle.manifest, codec
        manifest = bundle.manifest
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

    def run(
        self,
        decode: bool,
        reports: Sequence[Report],
        shape: tuple[int, int],
        budget: int | np.ndarray,
        analog: ArrayLike | None,
        weights: ArrayLike | None,
        power_limit: str,
        outage: float | None,
    ) -> list[np.ndarray]:
        """The precoders of drops x K `reports`, and with `decode` the other fields of a `Decoded`."""
        if outage is not None:
            raise InputError("this bundle gives only mean rates: `outage` needs an NR one, such as nr-32")
        graph, (drops, users) = self._choose_graph(decode, weights is not None, power_limit), shape
        indices, intact = self._codec.read(reports, budget)
        served = _filled(shape, 1, np.float32) if intact is None else intact.reshape(shape).astype(np.float32)

        feed: dict[str, np.ndarray] = {"indices": indices.reshape(drops, users, -1)}
        if "budget" in graph.inputs:
            feed["budget"] = _filled(shape, budget, np.int32) if isinstance(budget, int) else budget.reshape(shape)
        if "served" in graph.inputs:
            feed["served"] = served
        active = served
        if weights is not None:
            active = checked_weights(weights, shape) * served
            # With 1 for each drop's heaviest user, no scale overflows in the graph.
            largest = active.max(axis=1, keepdims=True)
            active = (active / np.where(largest > 0, largest, 1)).astype(np.float32)
        if "weights" in graph.inputs:
            feed["weights"] = _filled(shape, 1, np.float32) if weights is None else active
        if analog is not None or self._manifest.hybrid:
            matrices = self._analog(analog, drops)
            if "analog" in graph.inputs:
                feed["analog"] = matrices

        outputs = ["precoder", "channel", "rates"][: 2 + bool(self._schedulers) if decode else 1]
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
        return [*results[:2], served > 0, *results[2:]] if decode else results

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


def _filled(shape: tuple[int, int], value: int, dtype: type) -> np.ndarray:
    return _filled_row(shape[1], value, dtype) if shape[0] == 1 else np.full(shape, value, dtype)


@lru_cache(maxsize=256)
def _filled_row(users: int, value: int, dtype: type) -> np.ndarray:
    """Kept between calls, as one drop's latency is counted in microseconds."""
    return np.full((1, users), value, dtype)
