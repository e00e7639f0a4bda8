"""A moving cell's tasks, each beside native RZF and WMMSE on the same band and in the same run."""

import itertools
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

from tf_edn.band import Band
from tf_edn.baselines.wmmse import wmmse
from tf_edn.channels.observe import observe
from tf_edn.config import config_from_dict, override_config
from tf_edn.config.schema import Channel, Data
from tf_edn.data import ChannelSet
from tf_edn.evaluation.tuning import WMMSE_STEPS
from tf_edn.experiments.benchmark.latency import WMMSE
from tf_edn.experiments.benchmark.options import Plan, Row
from tf_edn.runtime import BaseStation, UserEquipment
from tf_edn.runtime.bundle import Bundle

NATIVE_RZF = "native RZF"
CANDIDATES = (64, 256)
# In seconds: between measurements, and from one to the slot that is timed.
_PERIOD, _DELAY = 5e-3, 5e-3
# The periods before a cell has settled to its budget, the users who move, and the calls of each slot in a period.
_WARM_UP, _MOVING, _REPEATS = 18, 16, 6
# Users whom no pretrained bundle has seen.
_CHANNELS = {"channel.model": "tr38901", "channel.tr38901.users": 256, "channel.tr38901.seed": 7}


def measure_slot(bundle: Bundle, plan: Plan, bits: int, clock: Callable[[], float]) -> list[Row]:
    """A row for each band and task, with its times over the medians of one slot of native RZF and of WMMSE."""
    rows = []
    for blocks in plan.blocks:
        band = Band.nr(blocks)
        station = BaseStation.load(bundle, threads=plan.threads, band=band)
        seconds = _run_cell(bundle, station, band, plan, bits, clock)
        rzf, slow = (float(np.median(seconds[name])) if name in seconds else None for name in (NATIVE_RZF, WMMSE))
        for task, times in seconds.items():
            median, p99 = map(float, np.percentile(times, [50, 99]))
            row: Row = {"blocks": blocks, "task": task, "median_ms": 1e3 * median, "p99_ms": 1e3 * p99}
            row |= {"median_over_rzf": rzf and median / rzf, "p99_over_rzf": rzf and p99 / rzf}
            row |= {"median_over_wmmse": slow and median / slow, "p99_over_wmmse": slow and p99 / slow}
            rows.append(row | {"calls": len(times), "engine": station.engine})
    return rows


def _run_cell(
    bundle: Bundle, station: BaseStation, band: Band, plan: Plan, bits: int, clock: Callable[[], float]
) -> dict[str, list[float]]:
    """The seconds of every call of each task, which take turns in each period."""
    config = config_from_dict(bundle.manifest.config).model_copy(update={"data": Data(), "channel": Channel()})
    own_band = {"system.band": {"samples": band.samples, "subband_size": int(band.widths.max())}}
    config = override_config(config, _CHANNELS | own_band | {"training.carriers": [], "training.aged_share": 0})
    source: Any = ChannelSet.open(config).train
    system, rng = config.system, np.random.default_rng(0)
    user, served = UserEquipment.load(bundle, threads=plan.threads, band=band), min(system.users, _MOVING)
    seconds: dict[str, list[float]] = defaultdict(list)

    def timed(task: str, call: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        start = clock()
        result = call(*arguments, **options)
        seconds[task].append(clock() - start)
        return result

    def measure(time: float) -> np.ndarray:
        channel = source.sequences(np.random.default_rng(0), _MOVING, [time]).full
        return observe(channel, system.snr_db, system.estimation_error, rng)[1][0]

    file = bundle.read(str(bundle.manifest.kernel))
    zero_forcer = None if station.engine == "onnxruntime" else load_kernel(file, band).zero_forcer
    cell, streams = station.cell(bits=bits), [user.stream() for _ in range(_MOVING)]
    crowd, deadline = _crowded_cell(user, station.cell(bits=bits), measure(0)), np.inf
    for period in itertools.count():
        if period == _WARM_UP:
            seconds.clear()
            deadline = clock() + 10 * plan.seconds
        now = period * _PERIOD
        for name, (stream, estimate) in enumerate(zip(streams, measure(now), strict=True)):
            request = cell.request(name, time=now)
            report = timed(
                "measure" if request is None else "measure and report", stream.encode, estimate, request, time=now
            )
            if request is not None:
                timed("receive a report", cell.receive, name, report, time=now)
        if period < _WARM_UP:
            continue

        slots = [
            (f"{served} users", cell, served, "total"),
            (f"{served} users, per antenna", cell, served, "per-antenna"),
        ]
        for task, own, count, limit in slots + [(f"{count} candidates", crowd, count, "total") for count in CANDIDATES]:
            for _ in range(_REPEATS):
                names, weights = rng.choice(len(own), count, replace=False).tolist(), 10 ** rng.random(count)
                timed(task, own.precode, names, time=_DELAY + now * (own is cell), weights=weights, power_limit=limit)
        channel = cell.precode(range(served), time=now + _DELAY).channel
        timed(WMMSE, wmmse, channel.astype(complex), None, WMMSE_STEPS, 0.1, weights=10 ** rng.random(served))
        if zero_forcer is not None:
            zero_force = zero_forcer(channel.reshape(band.subbands, -1, system.ports)[:, : system.ports])[0]
            for _ in range(5 * _REPEATS):
                timed(NATIVE_RZF, zero_force)
        if clock() > deadline:
            break
    return seconds


def _crowded_cell(user: UserEquipment, cell: Any, estimates: np.ndarray) -> Any:
    """`cell` with a report from every candidate. A slot's time depends only on their ranks, so the reports repeat."""
    reports: dict[tuple[int, bytes], bytes | None] = {}
    for name in range(max(CANDIDATES)):
        request, own = cell.request(name, time=0), name % len(estimates)
        if (own, bytes(request)) not in reports:
            reports[own, bytes(request)] = user.stream().encode(estimates[own], request, time=0)
        cell.receive(name, reports[own, bytes(request)], time=0)
    return cell


def load_kernel(file: bytes, band: Band) -> Any:
    from tf_edn.kernel.binding import Kernel

    return Kernel(file, band)
