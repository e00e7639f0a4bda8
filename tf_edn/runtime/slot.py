"""A base station that decodes each report once, and precodes a slot from what it kept: on onnxruntime, or in C."""

import logging
import math
from collections.abc import Sequence
from dataclasses import fields
from functools import partial
from statistics import NormalDist
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from tf_edn import limits
from tf_edn.band import MOST_NR_SUBBANDS, Band
from tf_edn.errors import EdnError, InputError
from tf_edn.feedback.codec import Report, ReportCodec
from tf_edn.feedback.layout import StagedLayout
from tf_edn.runtime.bundle import Bundle
from tf_edn.runtime.decoded import Decoded, check_request, checked_weights
from tf_edn.runtime.graph import Graph, check_threads
from tf_edn.runtime.runners import Arrays
from tf_edn.runtime.shortlist import shortlist

# What the decoder's graph gives the slot's.
STATE = ("mean", "variance", "features", "active", "drift")


class Engine(Protocol):
    """Its arguments have been checked. It is safe to share between threads."""

    def decode(self, report: bytes, bits: int) -> Any:
        """The state of the payload in the first `bits` of `report`."""

    def channel(self, state: Any) -> np.ndarray:
        """Ĥ, complex64 [S, M, N]."""

    def slot(
        self,
        states: Sequence[Any],
        staleness: np.ndarray | None = None,
        weights: np.ndarray | None = None,
        per_antenna: bool = False,
        outage: float | None = None,
    ) -> tuple[np.ndarray, ...]:
        """The precoder [S, K, N, L], `sinr` [S, K, L], `rates` [K] and `rank` [K]. A missing user's state is None."""


class Slots:
    """The base station of an NR bundle, behind `BaseStation` and its cells. `kernel` is as in `BaseStation.load`."""

    def __init__(self, bundle: Bundle, codec: ReportCodec, threads: int, kernel: bool | None) -> None:
        self._codec, self._manifest = codec, bundle.manifest
        check_threads(threads)
        self._engine, self.engine = _load_engine(bundle, threads, kernel)
        self.channel, layout = self._engine.channel, bundle.manifest.layout
        assert isinstance(layout, StagedLayout)
        # The lengths on air that end with a whole stage. Part of one earns less for its bits.
        fewest = codec.lengths[0] + (sum(layout.header) - limits.MIN_NR_REPORT_BITS) % layout.stage_bits
        self.whole_lengths = range(fewest, limits.MAX_REPORT_BITS + 1, layout.stage_bits)

    def read(self, report: Report, bits: int, tail_bits: int) -> tuple[Any, int]:
        """The state of a report of `bits` on air, or None if it is lost or damaged, and its payload's tail."""
        content, length = self._codec.intact(report, self._codec.budget(bits))
        if content is None:
            return None, 0
        tail = int.from_bytes(content) >> 8 * len(content) - length & (1 << tail_bits) - 1
        return self._engine.decode(content, length - tail_bits), tail

    def trained_sgcs(self, bits: int) -> float | None:
        """That of held-out training channels in reports of `bits`, if the bundle has it."""
        if not (
            known := sorted((int(length), sgcs) for length, sgcs in self._manifest.training.get("sgcs", {}).items())
        ):
            return None
        (short, low), (long, high) = known[0], known[-1]
        # 1 - SGCS falls as a power of the length.
        slope = math.log((1.001 - high) / (1.001 - low)) / math.log(long / short) if long > short else -0.5
        nearest, sgcs = min(known, key=lambda entry: abs(math.log(entry[0] / bits)))
        return max(1 - (1 - sgcs) * (bits / nearest) ** slope, 0.0)

    def slot(
        self,
        states: Sequence[Any],
        staleness: np.ndarray | None,
        weights: ArrayLike | None,
        power_limit: str,
        outage: float | None,
    ) -> Decoded:
        check_request(power_limit, outage)
        if not 1 <= len(states) <= limits.MAX_USERS:
            raise InputError(f"a slot must have from 1 to {limits.MAX_USERS} users: got {len(states)}")
        weights = None if weights is None else checked_weights(weights, (len(states),))
        precoder, sinr, rates, rank = self._engine.slot(states, staleness, weights, power_limit != "total", outage)
        served = np.array([state is not None for state in states])
        return Decoded.deferring(
            partial(self._channels, states), precoder=precoder, served=served, rates=rates, sinr=sinr, rank=rank
        )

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
        """As `OneGraph.run`. A report that comes several times is decoded once."""
        if analog is not None:
            raise InputError("this bundle is for a fully digital array, so leave analog out")
        each = np.broadcast_to(budget, len(reports)).tolist()
        intact = [self._codec.intact(report, own) for report, own in zip(reports, each, strict=True)]
        decoded = {key: None if key[0] is None else self._engine.decode(key[0], key[1]) for key in set(intact)}
        drops, users = shape
        weights = np.broadcast_to(np.ones(users) if weights is None else checked_weights(weights, shape), shape)
        results = [
            self.slot([decoded[key] for key in intact[at * users :][:users]], None, weights[at], power_limit, outage)
            for at in range(drops)
        ]
        names = [field.name for field in fields(Decoded)] if decode else ["precoder"]
        return [np.stack([getattr(result, name) for result in results]) for name in names]

    def _channels(self, states: Sequence[Any]) -> np.ndarray:
        manifest = self._manifest
        missing = np.zeros((manifest.grid.subbands, manifest.user_antennas, manifest.ports), np.complex64)
        return np.stack([missing if state is None else self.channel(state) for state in states], axis=1)


def _load_engine(bundle: Bundle, threads: int, kernel: bool | None) -> tuple[Engine, str]:
    manifest = bundle.manifest
    if kernel is not False:
        try:
            from tf_edn.kernel.binding import Kernel
        except ImportError:
            if kernel:
                raise EdnError("the kernel is not built: install tf-edn again with a C compiler on the path") from None
            logging.getLogger(__name__).warning(
                "tf-edn's kernel is not built, so slots run on onnxruntime, more slowly"
            )
        else:
            native = Kernel(bundle.read(str(manifest.kernel)), manifest.grid)
            return native, f"kernel ({native.instructions})"
    return GraphEngine(bundle, manifest.grid, threads), "onnxruntime"


class GraphEngine:
    """The reference, which the kernel is held to."""

    def __init__(self, bundle: Bundle, band: Band, threads: int) -> None:
        manifest = bundle.manifest
        assert manifest.decoder is not None and isinstance(manifest.layout, StagedLayout)
        self._band, self._layout, self._shape = band, manifest.layout, (manifest.ports, manifest.user_antennas)
        self._decoder = Graph(bundle, manifest.decoder, threads)
        self._slots = {limit: Graph(bundle, name, threads) for limit, name in manifest.schedulers.items()}
        self._shortlisted = manifest.config["structured"]["shortlist"]

    def decode(self, report: bytes, bits: int) -> Arrays:
        value, widths = int.from_bytes(report) >> 8 * len(report) - bits, self._layout.widths(bits)
        ends = np.cumsum(widths).tolist()
        indices = [value >> bits - end & (1 << width) - 1 for width, end in zip(widths, ends, strict=True)]
        return self._decoder.named({"fields": np.array([indices], np.int32)} | band_inputs(self._band, bits))

    def channel(self, state: Arrays) -> np.ndarray:
        return state["channel"][0, : self._band.subbands].view(np.complex64)[..., 0]

    def slot(
        self,
        states: Sequence[Arrays | None],
        staleness: np.ndarray | None = None,
        weights: np.ndarray | None = None,
        per_antenna: bool = False,
        outage: float | None = None,
    ) -> tuple[np.ndarray, ...]:
        subbands, users = self._band.subbands, len(states)
        precoder = np.zeros((subbands, users, *self._shape), np.complex64)
        sinr, rates = np.zeros((subbands, users, self._shape[1]), np.float32), np.zeros(users, np.float32)
        rank = np.zeros(users, np.int32)
        weights = np.ones(users) if weights is None else np.asarray(weights, float)
        heard = {at: state for at, state in enumerate(states) if state and state["active"].any() and weights[at] > 0}
        if heard:
            chosen = np.array(list(heard))
            stale = np.zeros(len(chosen)) if staleness is None else np.asarray(staleness)[chosen]
            feed = slot_inputs(list(heard.values()), self._band, weights[chosen] / weights[chosen].max(), stale, outage)
            if len(chosen) > self._shortlisted:
                kept = _shortlist(feed, self._shortlisted)
                chosen, feed = (
                    chosen[kept],
                    feed | {name: feed[name][kept] for name in (*STATE, "weights", "staleness")},
                )
            result = self._slots["per-antenna" if per_antenna else "total"].named(feed)
            precoder[:, chosen], sinr[:, chosen] = result["precoder"].view(np.complex64)[..., 0], result["sinr"]
            rates[chosen], rank[chosen] = result["rates"], result["rank"]
        return precoder, sinr, rates, rank


def band_inputs(band: Band, bits: int) -> Arrays:
    """What the encoder's and the decoder's graphs take beside a channel or a report."""
    edges = band.edges + band.edges[-1:] * (MOST_NR_SUBBANDS - band.subbands)
    return {"edges": np.array(edges, np.int32), "bits": np.array([bits], np.int32)}


def slot_inputs(
    states: Sequence[Arrays], band: Band, weights: np.ndarray, staleness: np.ndarray, outage: float | None
) -> Arrays:
    feed = {name: np.concatenate([state[name][:, : band.subbands] for state in states]) for name in STATE}
    quantile = math.inf if outage is None else NormalDist().inv_cdf(outage)
    rest = {"weights": weights, "staleness": staleness, "shares": [band.widths / band.samples], "quantile": [quantile]}
    return feed | {name: np.array(values, np.float32) for name, values in rest.items()}


def _shortlist(feed: Arrays, count: int) -> np.ndarray:
    real, imaginary = np.split(feed["mean"], 2, axis=3)
    stale, power = feed["staleness"][:, None, None], np.sum(feed["mean"] ** 2, axis=3)
    error = feed["variance"].mean(axis=3) + stale * power / real.shape[3]
    return shortlist((real + 1j * imaginary) * np.sqrt(1 - stale)[..., None], feed["weights"], count, error)
