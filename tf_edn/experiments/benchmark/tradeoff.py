"""Rate against time for one trained model, exported again with a narrower search and with fewer steps."""

import copy
import tempfile
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from tf_edn.config import Config, override_config
from tf_edn.config.wideband import at_budget
from tf_edn.data import ChannelSet
from tf_edn.errors import InputError
from tf_edn.evaluation.deployed import Deployment
from tf_edn.evaluation.scene import Scene, scene_at
from tf_edn.evaluation.style import LINES, RIVAL_LINES, SUM_RATE_LABEL, log_axis, styled_figure
from tf_edn.evaluation.tuning import WMMSE_STEPS
from tf_edn.experiments.benchmark.latency import ENCODE, MODEL, PRECODE, RZF, WEIGHTED, Task, best_rival, model_tasks
from tf_edn.experiments.benchmark.options import Row
from tf_edn.experiments.benchmark.slot import CANDIDATES, load_kernel
from tf_edn.experiments.benchmark.timing import Timer
from tf_edn.export import export_bundle
from tf_edn.export.kernel_weights import kernel_weights
from tf_edn.runs.checkpoint import read_trained
from tf_edn.training import load_model

WMMSE_LADDER = (1, 2, 4, 8, WMMSE_STEPS)
CROWDED = "candidates"
_PANELS = {
    ENCODE: "Encoding one user, by search width",
    PRECODE: "Precoding one drop, by steps",
    WEIGHTED: "With weights, by selection rounds",
    CROWDED: f"{CANDIDATES[0]} candidates, by shortlist",
}
_LOOKS = {MODEL: LINES["model"], "WMMSE": LINES["wmmse"], RZF: LINES["mmse"] | {"marker": "d"}}


def measure_tradeoff(
    deployment: Deployment, channels: ChannelSet, scene: Scene, bits: int | None, timer: Timer, threads: int
) -> list[Row]:
    """One user's encoding at each search width, and one drop's precoding at each count of steps, with the peers'.

    Only one end changes in a row: the other is the bundle's own.
    """
    checkpoint = read_trained(deployment.bundle)
    ladders = _ladders(checkpoint.config, deployment.payload(bits))
    shipped = [task for task in model_tasks(MODEL, deployment, scene, bits) if task.batch == 1]
    tasks = {task: f"{ladders[task.task][0]}={ladders[task.task][1]}" for task in shipped if task.task in ladders}
    if deployment.station.engine != "onnxruntime":
        tasks = {task: setting for task, setting in tasks.items() if task.task == ENCODE}
        del ladders[PRECODE]
        for task, setting, own in _slot_tasks(deployment, checkpoint, channels, scene, bits):
            tasks[task] = setting
            shipped += [task] * own
    with tempfile.TemporaryDirectory() as folder:
        # The two ends are independent, so each export takes one rung of both ladders.
        for rung in range(max(len(others) for _, _, others in ladders.values())):
            changes = {name: (key, others[rung]) for name, (key, _, others) in ladders.items() if rung < len(others)}
            config, bundle = override_config(checkpoint.config, dict(changes.values())), Path(folder) / str(rung)
            export_bundle(load_model(checkpoint, config), config, channels, bundle, light=True)
            changed = Deployment(bundle, threads)
            for name, (key, value) in changes.items():
                mixed = copy.copy(deployment)
                end = "user" if name == ENCODE else "station"
                setattr(mixed, end, getattr(changed, end))
                task = next(task for task in model_tasks(MODEL, mixed, scene, bits) if task.task == name)
                tasks[task] = f"{key}={value}"

    rival = best_rival(channels.config.system, scene, shipped[0].bits)
    tasks |= {rival.encoding()[0]: "", rival.precoding(PRECODE, RZF, rival.rzf)[0]: ""}
    tasks |= {
        rival.precoding(PRECODE, "WMMSE", rival.wmmse, steps=steps)[0]: f"steps={steps}" for steps in WMMSE_LADDER
    }
    timings = timer({task: task.call for task in tasks})
    rows: list[Row] = [
        {"task": task.task, "scheme": task.scheme, "setting": setting, "shipped": task in shipped}
        | {"sum_rate": task.sum_rate, "median_ms": 1e3 * timings[task].median}
        for task, setting in tasks.items()
    ]
    return sorted(rows, key=lambda row: (row["task"], row["scheme"] != MODEL, row["scheme"], row["median_ms"]))


def _slot_tasks(
    deployment: Deployment, checkpoint: Any, channels: ChannelSet, scene: Scene, bits: int | None
) -> Iterator[tuple[Task, str, bool]]:
    """The kernel's slot alone, from decoded reports: a task for each setting, and whether that is the bundle's own."""
    config, payload, model = checkpoint.config, deployment.payload(bits) or 0, load_model(checkpoint)
    # Candidates are the users of several drops together.
    joined, count = -(-CANDIDATES[0] // config.system.users), max(1, len(scene.channel) // 2)
    many = scene_at(config, channels.held_out.draw(np.random.default_rng(0), joined * count), scene.snr_db)
    channel, estimate = (x.reshape(count, -1, *x.shape[2:])[:, : CANDIDATES[0]] for x in (many.channel, many.estimate))
    crowd = Scene(channel, estimate, None, scene.snr_db, scene.band)
    for name, setting, drops, others in (
        (PRECODE, "inference_steps", scene, (0, 1, 2, 4)),
        (WEIGHTED, "selection_rounds", scene, (0, 2, 4, 8, 16)),
        (CROWDED, "shortlist", crowd, (8, 12, 16, 24, 64)),
    ):
        reports, own = deployment.reports(drops, bits), getattr(config.structured, setting)
        weights = 10 ** (np.random.default_rng(0).random(drops.channel.shape[:2]) * (name != PRECODE))
        weights /= weights.mean(axis=1, keepdims=True)
        for value in sorted({own, *others}):
            settings = config.structured.model_copy(update={setting: value})
            kernel = load_kernel(kernel_weights(model, settings), drops.band)
            slots = [
                partial(kernel.slot, [kernel.decode(report, payload) for report in drop], None, shares)
                for drop, shares in zip(reports, weights, strict=True)
            ]
            rate = float((weights * drops.rates(np.stack([slot()[0] for slot in slots]))).sum(axis=1).mean())
            call = partial(lambda slots, number: slots[number % len(slots)](), slots)
            yield Task(name, 1, MODEL, payload, rate, call), f"structured.{setting}={value}", value == own


def rate_against_time(rows: Sequence[Row]) -> Figure:
    """From the rows of the `tradeoff` part. A ring marks the bundle's own setting."""
    lines = 2 if any(row["task"] == CROWDED for row in rows) else 1
    with styled_figure(9, 3.6 * lines) as figure:
        panels = figure.subplots(lines, 2, squeeze=False)
        panels[0, 1].sharey(panels[0, 0])
        for axes, (task, title) in zip(panels.flat, _PANELS.items(), strict=False):
            for scheme in dict.fromkeys(row["scheme"] for row in rows if row["task"] == task):
                own = [row for row in rows if (row["task"], row["scheme"]) == (task, scheme)]
                times, rates = [row["median_ms"] for row in own], [row["sum_rate"] for row in own]
                axes.plot(times, rates, label=scheme, **_LOOKS.get(scheme, RIVAL_LINES[0]))
                for row, point in zip(own, zip(times, rates, strict=True), strict=True):
                    value = row["setting"].rpartition("=")[2]
                    axes.annotate(value, point, (0, 9), textcoords="offset points", ha="center", color="#444")
                    if row["shipped"]:
                        axes.plot(*point, "o", markersize=12, fillstyle="none", color="#444")
            axes.set(title=title, xlabel="Median time (ms)")
            axes.margins(0.1, 0.15)
            log_axis(axes)
            axes.legend()
        for axes in panels[:, 0]:
            axes.set(ylabel=SUM_RATE_LABEL)
    return figure


def _ladders(config: Config, payload: int | None) -> dict[str, tuple[str, int, list[int]]]:
    """For each task that has one: the setting that trades its time for rate, its value, and other values to try."""
    settings = list(_leaves(config.architecture, config.model_dump().get(config.architecture) or {}))
    if config.architecture == "structured" and config.structured.nr:
        settings.insert(0, ("structured.nr.search_width", config.structured.nr.search_width))
    elif config.system.wideband and config.architecture == "structured" and payload:
        width = at_budget(config.wideband.search_widths, config.feedback.budgets, payload)
        settings.insert(0, ("wideband.search_widths", width))
    ladders = {}
    for name, suffix in ((ENCODE, (".search_width", ".search_widths")), (PRECODE, ".inference_steps")):
        if found := [pair for pair in settings if pair[0].endswith(suffix)]:
            key, value = found[0]
            others = {value // 4 or 1, value // 2 or 1, 4 * value} if name == ENCODE else {0, value // 2, 2 * value + 2}
            ladders[name] = (
                key,
                value,
                [other for other in sorted({1, *others} - {value}) if _allowed(config, key, other)],
            )
    if not ladders:
        raise InputError(f"the {config.architecture} architecture has no search_width or inference_steps to trade")
    return ladders


def _leaves(prefix: str, section: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    for name, value in section.items():
        yield from _leaves(f"{prefix}.{name}", value) if isinstance(value, dict) else [(f"{prefix}.{name}", value)]


def _allowed(config: Config, key: str, value: int) -> bool:
    try:
        override_config(config, {key: value})
    except InputError:
        return False
    return True
