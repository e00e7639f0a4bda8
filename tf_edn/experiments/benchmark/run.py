"""Running the parts of a benchmark, and keeping their figures."""

import json
import os
import platform
import time
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from tf_edn import __version__
from tf_edn.atomic import atomic_file
from tf_edn.config import config_from_dict
from tf_edn.data import ChannelSet
from tf_edn.data.channel_set import Request
from tf_edn.errors import InputError
from tf_edn.evaluation.deployed import Deployment
from tf_edn.evaluation.inputs import open_channels
from tf_edn.evaluation.scene import Scene, draw_drops, scene_at
from tf_edn.experiments.benchmark.latency import measure_latency
from tf_edn.experiments.benchmark.plan import PARTS, Plan
from tf_edn.experiments.benchmark.tables import Row
from tf_edn.experiments.benchmark.tasks import MODEL
from tf_edn.experiments.benchmark.timing import Timer, time_calls
from tf_edn.startup import using_tensorflow

BENCHMARK_VERSION = 1
PLOT_SUFFIXES = (".svg", ".png", ".pdf")
# The batch has this many precoders, and so fewer drops in wideband.
BATCH_PRECODERS = 256


def benchmark(
    bundle: str | os.PathLike[str],
    plan: Plan | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    plot: str | os.PathLike[str] | None = None,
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
    session = _Session(bundle, plan, Request(**channels))
    results: dict[str, Any] = {
        "version": BENCHMARK_VERSION,
        "tf_edn": __version__,
        "platform": platform.platform(),
        "threads": plan.threads,
        "clock": plan.clock,
    }
    with threadpool_limits(plan.threads, "blas"):
        for part, rows in session.measure(plotted=plot is not None):
            results[part] = rows
            if out is not None:
                with atomic_file(Path(out)) as draft:
                    draft.write_text(json.dumps(results, indent=1) + "\n")
            if part == "tradeoff" and plot is not None:
                from tf_edn.experiments.benchmark.plot import save_plot

                save_plot(rows, Path(plot))
            if on_part is not None:
                on_part(part, rows)
    return results


class _Session:
    """What the parts share. Each method named after a part gives its rows."""

    def __init__(self, bundle: str | os.PathLike[str], plan: Plan, request: Request) -> None:
        self._plan, self._request = plan, request
        self._own = Deployment(bundle, plan.threads)
        self._others = {f"against {other}": Deployment(other, plan.threads) for other in plan.against}
        for name, other in self._others.items():
            if other.user.channel_shape != self._own.user.channel_shape or other.user.band != self._own.user.band:
                raise InputError(f"cannot time {bundle} {name}: the two take channels of different shapes")
        self._band = self._own.user.band
        self._bits = self._own.user.default_bits if plan.bits is None else plan.bits
        for ends in (self._own, *self._others.values()):
            if self._bits not in (ends.user.budgets or [None]):
                offered = ", ".join(map(str, ends.user.budgets)) or "reports that vary in length"
                raise InputError(f"`bits` is {self._bits}, and {ends.bundle.path} offers {offered}")

    def measure(self, plotted: bool) -> Iterator[tuple[str, list[Row]]]:
        parts = {*(self._plan.parts or ["latency", "training", "subbands" if self._band else "growth"])}
        parts |= {"tradeoff"} if plotted else set()
        if self._others and "latency" not in parts:
            raise InputError("`against` is for the part latency, which `parts` leaves out")
        if "subbands" in parts and not self._band:
            raise InputError("the part subbands needs a wideband bundle")
        if "tradeoff" in parts and self._own.bundle.manifest.weights is None:
            raise InputError(
                "the part tradeoff needs the model's weights, which this bundle lacks: export its run again"
            )
        for part in (part for part in PARTS if part in parts):
            with nullcontext() if part == "latency" else using_tensorflow():
                rows = getattr(self, part)()
            yield part, rows

    def latency(self) -> list[Row]:
        deployments = {MODEL: self._own} | self._others
        return measure_latency(deployments, self._channels.config.system, self._scene, self._bits, self._timer())

    def tradeoff(self) -> list[Row]:
        from tf_edn.experiments.benchmark.tradeoff import measure_tradeoff

        return measure_tradeoff(self._own, self._channels, self._scene, self._bits, self._timer(), self._plan.threads)

    def training(self) -> list[Row]:
        from tf_edn.experiments.benchmark.training import measure_training

        return measure_training(self._channels.config, self._channels, 5 * self._plan.seconds)

    def growth(self) -> list[Row]:
        from tf_edn.experiments.benchmark.growth import measure_growth

        return measure_growth(self._plan.users, self._plan.antennas, self._timer(1 / 4), self._plan.threads)

    def subbands(self) -> list[Row]:
        from tf_edn.experiments.benchmark.growth import band_configs, measure_subbands

        config = config_from_dict(self._own.bundle.manifest.config)
        payload = self._own.payload(self._bits) or 0
        return measure_subbands(band_configs(config, payload, self._plan.bands), self._timer(), self._plan.threads)

    def _timer(self, share: float = 1) -> Timer:
        clock = time.process_time if self._plan.clock == "cpu" else time.perf_counter
        return partial(time_calls, seconds=share * self._plan.seconds, clock=clock)

    @cached_property
    def _channels(self) -> ChannelSet:
        drops = self._plan.drops or max(2, BATCH_PRECODERS // (self._band.subbands if self._band else 1))
        return open_channels(self._own.bundle, self._request, {"evaluation.drops": drops}, progress=True)

    @cached_property
    def _scene(self) -> Scene:
        config = self._channels.config
        return scene_at(config, draw_drops(config, self._channels.held_out), config.system.snr_db)


def _check_files(out: str | os.PathLike[str] | None, plot: str | os.PathLike[str] | None, overwrite: bool) -> None:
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
