"""Encoding and precoding through the public API, beside Type II, RZF and WMMSE on the same drops."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from tf_edn.baselines.linear import mmse
from tf_edn.baselines.rate import sum_rate
from tf_edn.baselines.tuned import ERRORS, LOADINGS, WMMSE_STEPS
from tf_edn.baselines.type2 import Type2
from tf_edn.baselines.wmmse import wmmse
from tf_edn.config.schema import System
from tf_edn.evaluation.deployed import mean_bits
from tf_edn.evaluation.codebooks import MAX_LAYERS
from tf_edn.evaluation.scene import Scene
from tf_edn.experiments.benchmark.timing import time_calls
from tf_edn.runtime import BaseStation, UserEquipment

MODEL, TYPE2, RZF, WMMSE = "tf-edn", "Type II", "RZF", f"WMMSE, {WMMSE_STEPS} steps"

Row = dict[str, Any]


class _Peer(NamedTuple):
    """Type II at one setting, with each precoder at its best on the timed drops."""

    beams: int
    layers: int
    seen: np.ndarray  # [drops, K, layers, N]
    rzf_rate: float
    loading: float
    wmmse_rate: float
    error: float


def measure_latency(
    user: UserEquipment,
    station: BaseStation,
    system: System,
    scene: Scene,
    bits: int | None,
    seconds: float,
    batched: bool = True,
) -> list[Row]:
    """A row for each task and scheme. The peers precode from Type II feedback of at most the model's bits."""
    estimate = scene.estimate.astype(np.complex64)
    drops, users = estimate.shape[:2]
    singles = estimate.reshape(drops * users, *estimate.shape[2:])
    reports = user.encode_batch(estimate, bits)
    model_bits = mean_bits(reports, bits or user.default_bits)
    model_rate = float(sum_rate(scene.channel, station.precode_batch(reports, bits, scene.analog)).mean())

    codebook = Type2.for_system(system)
    peer = _best_peer(codebook, scene, model_bits)
    peer_bits = codebook.bits(peer.beams, peer.layers)
    feed_back = partial(codebook.feed_back, beams=peer.beams, layers=peer.layers)
    precoders: dict[str, Callable[..., np.ndarray]] = {
        RZF: partial(mmse, loading=peer.loading),
        WMMSE: partial(wmmse, steps=WMMSE_STEPS, error=peer.error),
    }
    # Sliced beforehand, so that no scheme is timed for it.
    analogs = [None] * drops if scene.analog is None else list(scene.analog[:, None])
    seen = list(peer.seen[:, None])

    def one_drop(precoder: Callable[..., np.ndarray], n: int) -> np.ndarray:
        return precoder(seen[n % drops], analogs[n % drops])

    def all_drops(precoder: Callable[..., np.ndarray], n: int) -> np.ndarray:
        return precoder(peer.seen, scene.analog)

    # By task, the users or drops in one call, and scheme.
    calls: dict[tuple[str, int, str], Callable[[int], object]] = {
        ("encode", 1, MODEL): lambda n: user.encode(singles[n % len(singles)], bits),
        ("encode", 1, TYPE2): lambda n: feed_back(singles[n % len(singles)]),
        ("precode", 1, MODEL): lambda n: station.precode(reports[n % drops], bits, analogs[n % drops]),
    }
    calls |= {("precode", 1, name): partial(one_drop, precoder) for name, precoder in precoders.items()}
    if batched:
        calls["encode", len(singles), MODEL] = lambda n: user.encode_batch(singles, bits)
        calls["encode", len(singles), TYPE2] = lambda n: feed_back(singles)
        calls["precode", drops, MODEL] = lambda n: station.precode_batch(reports, bits, scene.analog)
        calls |= {("precode", drops, name): partial(all_drops, precoder) for name, precoder in precoders.items()}

    rates = {MODEL: model_rate, TYPE2: max(peer.rzf_rate, peer.wmmse_rate), RZF: peer.rzf_rate, WMMSE: peer.wmmse_rate}
    timings = time_calls(calls, seconds)
    return [
        {
            "task": task,
            "batch": batch,
            "scheme": scheme,
            "bits": model_bits if scheme == MODEL else peer_bits,
            "sum_rate": rates[scheme],
            "median_ms": 1e3 * timing.median,
            "p99_ms": 1e3 * timing.p99,
            "per_second": batch / timing.median,
            "relative_time": timing.median / timings[task, batch, MODEL].median,
            "calls": timing.calls,
        }
        for (task, batch, scheme), timing in sorted(timings.items(), key=lambda item: item[0][:2])
    ]


def _best_peer(codebook: Type2, scene: Scene, bits: float) -> _Peer:
    """For each number of layers, the most beams that fit. Where none does, the shortest report."""
    layer_counts = range(1, min(*scene.channel.shape[-2:], MAX_LAYERS) + 1)
    beam_counts = range(1, codebook.max_beams + 1)
    fullest = {
        layers: beams for layers in layer_counts for beams in beam_counts if codebook.bits(beams, layers) <= bits
    }
    peers = [_tune(codebook, scene, beams, layers) for layers, beams in (fullest or {1: 1}).items()]
    return max(peers, key=lambda peer: max(peer.rzf_rate, peer.wmmse_rate))


def _tune(codebook: Type2, scene: Scene, beams: int, layers: int) -> _Peer:
    seen = codebook.feed_back(scene.estimate, beams, layers)

    def rate(w: np.ndarray) -> float:
        return float(sum_rate(scene.channel, w).mean())

    rzf = max((rate(mmse(seen, scene.analog, loading)), loading) for loading in LOADINGS)
    robust = max((rate(wmmse(seen, scene.analog, WMMSE_STEPS, error)), error) for error in ERRORS)
    return _Peer(beams, layers, seen, *rzf, *robust)
