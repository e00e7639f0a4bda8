"""Running the parts of a benchmark, and keeping their figures."""

import json
import os
import platform
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from tf_edn import __version__
from tf_edn.atomic import atomic_file, check_writable
from tf_edn.data.channel_set import Request
from tf_edn.errors import InputError
from tf_edn.evaluation.deployed import Deployment
from tf_edn.evaluation.inputs import open_channels
from tf_edn.evaluation.scene import draw_drops, scene_at
from tf_edn.experiments.benchmark.latency import MODEL, measure_latency
from tf_edn.experiments.benchmark.options import Plan, Row
from tf_edn.experiments.benchmark.slot import measure_slot
from tf_edn.experiments.benchmark.timing import time_calls
from tf_edn.startup import using_tensorflow

BENCHMARK_VERSION = 1
PLOT_SUFFIXES = (".svg", ".png", ".pdf")
# The batch has this many precoders, and so fewer drops in wideband.
BATCH_PRECODERS = 256

Place = str | os.PathLike[str]


def benchmark(
    bundle: Place,
    plan: Plan | None = None,
    *,
    out: Place | None = None,
    plot: Place | None = None,
    overwrite: bool = False,
    on_part: Callable[[str, list[Row]], None] | None = None,
    **channels: Any,
) -> dict[str, Any]:
    """Time a bundle beside the classical peers, and return each part's rows under its name.

    Args:
        bundle: a run's or a bundle's folder, or a pretrained name.
        plan: what to measure, and for how long.
        out: a JSON file for the result, written after each part, so that stopping a slow one keeps the others.
        plot: an SVG, PNG or PDF file for the plot of rate against time. It adds the part `tradeoff`.
        overwrite: replace those files.
        on_part: called with each part's name and rows as it ends.
        channels: `data`, `axes` and the other arguments that name channels, as in `tf_edn.evaluate`.

    Example:
        >>> rows = benchmark("miso-single-cell", Plan(parts=["latency"], seconds=0.1))["latency"]
    """
    plan = plan or Plan()
    _check_files(out, plot, overwrite)
    results: dict[str, Any] = {"version": BENCHMARK_VERSION, "tf_edn": __version__, "platform": platform.platform()}
    results |= {"threads": plan.threads, "clock": plan.clock}
    with threadpool_limits(plan.threads, "blas"):
        for part, rows in _measure(bundle, plan, Request(**channels), plot):
            results[part] = rows
            if out is not None:
                with atomic_file(Path(out)) as draft:
                    draft.write_text(json.dumps(results, indent=1) + "\n")
            if on_part is not None:
                on_part(part, rows)
    return results


def _measure(bundle: Place, plan: Plan, request: Request, plot: Place | None) -> Iterator[tuple[str, list[Row]]]:
    own = Deployment(bundle, plan.threads)
    bundles = {MODEL: own} | {f"against {other}": Deployment(other, plan.threads) for other in plan.against}
    manifest, bits = own.bundle.manifest, own.user.default_bits if plan.bits is None else plan.bits
    for name, ends in bundles.items():
        if (ends.user.channel_shape, ends.user.band) != (own.user.channel_shape, own.user.band):
            raise InputError(f"cannot time {bundle} {name}: the two take channels of different shapes")
        if bits not in (ends.user.budgets or [None]):
            offered = ", ".join(map(str, ends.user.budgets)) or "reports that vary in length"
            raise InputError(f"`bits` is {bits}, and {ends.bundle.path} offers {offered}")
    own_part = "slot" if manifest.any_band else "subbands" if manifest.band else "growth"
    parts = [*(plan.parts or ["latency", "training", own_part])]
    parts += ["tradeoff"] * (plot is not None)
    if plan.against and "latency" not in parts:
        raise InputError("`against` is for the part latency, which `parts` leaves out")
    for part, needed in (
        ("subbands", "a wideband bundle that is tied to its band"),
        ("slot", "an NR bundle, as nr-32 is"),
    ):
        if part in parts and part != own_part:
            raise InputError(f"the part {part} needs {needed}: for this one, there is the part {own_part}")
    if "tradeoff" in parts and manifest.weights is None:
        raise InputError("the part tradeoff needs the model's weights, which this bundle lacks: export its run again")

    clock = time.process_time if plan.clock == "cpu" else time.perf_counter
    timer = partial(time_calls, seconds=plan.seconds, clock=clock)
    if {"latency", "tradeoff", "training"}.intersection(parts):
        drops = plan.drops or max(2, BATCH_PRECODERS // manifest.grid.subbands)
        channels = open_channels(own.bundle, request, {"evaluation.drops": drops}, progress=True)
        config = channels.config
        scene = scene_at(config, draw_drops(config, channels.held_out), config.system.snr_db)
    if "latency" in parts:
        yield "latency", measure_latency(bundles, config.system, scene, bits, timer)
    if "slot" in parts:
        yield "slot", measure_slot(own.bundle, plan, bits or 0, clock)
    if set(parts) <= {"latency", "slot"}:
        return
    with using_tensorflow():
        from tf_edn.evaluation.style import save_figure
        from tf_edn.experiments.benchmark import growth, tradeoff, training

        if "tradeoff" in parts:
            yield "tradeoff", (rows := tradeoff.measure_tradeoff(own, channels, scene, bits, timer, plan.threads))
            if plot is not None:
                save_figure(tradeoff.rate_against_time(rows), Path(plot))
        if "training" in parts:
            yield "training", training.measure_training(config, channels, 5 * plan.seconds)
        if "growth" in parts:
            yield "growth", growth.measure_growth(plan, partial(timer, seconds=plan.seconds / 4))
        if "subbands" in parts:
            yield "subbands", growth.measure_subbands(plan, timer, manifest.config, own.payload(bits) or 0)


def _check_files(out: Place | None, plot: Place | None, overwrite: bool) -> None:
    files = {name: Path(path) for name, path in (("out", out), ("plot", plot)) if path is not None}
    if "plot" in files and files["plot"].suffix.lower() not in PLOT_SUFFIXES:
        raise InputError(f"`plot` must end in {', '.join(PLOT_SUFFIXES)}: got {plot}")
    if len({path.resolve() for path in files.values()}) < len(files):
        raise InputError(f"`out` and `plot` both name {out}")
    for name, path in files.items():
        if path.is_dir():
            raise InputError(f"`{name}` names a file, and {path} is a folder")
        if path.exists() and not overwrite:
            raise InputError(f"{path} would be replaced: choose another `{name}`, or pass `overwrite=True`")
        check_writable(path)
