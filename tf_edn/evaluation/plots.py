"""The report's plots. Each is a function of the metrics alone, so it can be drawn again from metrics.json."""

import math
from collections.abc import Callable
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from tf_edn.evaluation import text
from tf_edn.evaluation.metrics import Metrics
from tf_edn.evaluation.style import LINES, RIVAL_LINES, SUM_RATE_LABEL, draw_band, log_axis, styled_figure

WIDTH = 9.0
BITS_LABEL = "Feedback bits per user"
LAYER_DASHES = {1: "-", 2: "--", 3: ":", 4: "-."}


def rate_against_bits(metrics: Metrics) -> Figure:
    """The model's sum rate beside each scheme's best reports. Open markers are the reports that a shorter one beats."""
    looks, default, names = _looks(metrics), text.default_budget(metrics), list(text.schemes(metrics))
    with styled_figure(WIDTH, 4.4) as figure:
        axes = figure.subplots()
        _draw_rates(axes, metrics["budgets"], "bits", looks["model"])
        for name in names:
            _draw_rates(axes, [point for point in metrics[name] if point["frontier"]], "bits", looks[name])
            bits, rates = zip(*((point["bits"], point["sum_rate"]["mean"]) for point in metrics[name]), strict=True)
            axes.plot(bits, rates, **looks[name])[0].set(linestyle="", fillstyle="none", label=None)
        span = (0, 1.05 * max(metrics[key][-1]["bits"] for key in ("budgets", *names)))
        for name in ("perfect", "no_feedback"):
            if name in metrics["baselines"]:
                draw_band(axes, span, [metrics["baselines"][name]["sum_rate"]] * 2, looks[name])
        if (needed := default[f"{names[0]}_bits_for_same_rate"]) and needed > default["bits"]:
            rate = default["sum_rate"]["mean"]
            axes.annotate("", (needed, rate), (default["bits"], rate), arrowprops={"arrowstyle": "->", "color": "#444"})
        note = text.headline(metrics).replace(". ", ".\n")
        axes.text(0.98, 0.04, note, transform=axes.transAxes, color="#444", fontsize=11, ha="right")
        axes.set(xlabel=BITS_LABEL, ylabel=SUM_RATE_LABEL, xlim=span, ylim=(0, 1.05 * axes.get_ylim()[1]))
        figure.legend(loc="outside upper center", ncols=5)
    return figure


def rate_against_snr(metrics: Metrics) -> Figure:
    snrs, budget = [point["snr_db"] for point in metrics["snr"]], text.default_budget(metrics)
    with styled_figure(WIDTH, 4.2) as figure:
        axes = figure.subplots()
        for name, look in _looks(metrics).items():
            if name in metrics["snr"][0]["sum_rate"]:
                if report := budget if name == "model" else budget.get(name):
                    look["label"] += f", {text.bit_count(report['bits'])} bits"
                draw_band(axes, snrs, [point["sum_rate"][name] for point in metrics["snr"]], look)
        axes.set(xlabel="SNR (dB)", ylabel=SUM_RATE_LABEL, ylim=(0, None))
        figure.legend(loc="outside right center")
    return figure


def channel_fidelity(metrics: Metrics) -> Figure:
    """SGCS and NMSE against bits, with a line for each scheme and number of layers."""
    looks = _looks(metrics)
    lines = [(metrics["budgets"], looks["model"])]
    for name in text.schemes(metrics):
        for layers in sorted({point["layers"] for point in metrics[name]}):
            label = f"{looks[name]['label']}, {layers} layer{'s' * (layers > 1)}"
            look = looks[name] | {"label": label, "linestyle": LAYER_DASHES.get(layers, "-")}
            lines.append(([point for point in metrics[name] if point["layers"] == layers], look))
    with styled_figure(WIDTH, 3.6) as figure:
        for axes, key, title in zip(figure.subplots(1, 2), ("sgcs", "nmse_db"), ("SGCS", "NMSE (dB)"), strict=True):
            for points, look in lines:
                axes.plot([point["bits"] for point in points], [point[key] for point in points], **look)
            axes.set(xlabel=BITS_LABEL, ylabel=title, xlim=(0, None))
        figure.legend(handles=axes.lines, loc="outside upper center", ncols=3)
    return figure


def throughput(metrics: Metrics) -> Figure:
    """The distribution of the users' throughputs under the proportional-fair scheduler."""
    with styled_figure(WIDTH, 3.2) as figure:
        axes = figure.subplots()
        for name, entry in metrics["proportional_fair"]["throughput"].items():
            _draw_distribution(axes, entry["percentiles"], _looks(metrics)[name])
        axes.axhline(0.05, color="#888", linestyle=":", label="5th percentile")
        axes.set(xlabel="Throughput of one user (bit/s/Hz)", xlim=(0, None))
        axes.legend(loc="center right")
    return figure


def user_rates(metrics: Metrics) -> Figure:
    looks = _looks(metrics)
    with styled_figure(WIDTH, 3.2) as figure:
        spread, by_user = figure.subplots(1, 2)
        for name, rates in metrics["user_rates"].items():
            _draw_distribution(spread, rates["percentiles"], looks[name])
            by_user.plot(np.arange(len(rates["by_user"])) + 1, rates["by_user"], **looks[name] | {"label": None})
        spread.set(xlabel="Rate of one user (bit/s/Hz)")
        by_user.set(xlabel="User", ylabel="Mean rate (bit/s/Hz)", ylim=(0, 1.1 * by_user.get_ylim()[1]))
        by_user.xaxis.set_major_locator(MaxNLocator(integer=True))
        figure.legend(loc="outside upper center", ncols=3)
    return figure


def moving_users(metrics: Metrics) -> Figure:
    """The sum rate against the uplink's bits, the time since the last measurement, and the users' speed."""
    moving, looks = metrics["moving"], _looks(metrics)
    panels: list[tuple[str, list[Any], Callable[[Any, str], float]]] = [
        (
            "Uplink kbit/s per user",
            moving["budgets"],
            lambda point, name: point["schemes"][name]["bits_per_second"] / 1e3,
        ),
        (
            "Age of the last measurement (ms)",
            text.default_budget(metrics, moving)["ages"],
            lambda point, _: 1e3 * point["age"],
        ),
        ("Speed (km/h)", moving["speeds"], lambda point, _: point["speed_kmh"]),
    ]
    panels = [panel for panel in panels if panel[1]]
    with styled_figure(WIDTH, 3.4) as figure:
        row = figure.subplots(1, len(panels), sharey=True)
        for axes, (label, points, place) in zip(row, panels, strict=True):
            for name in ("model", *moving["labels"]):
                if own := [point for point in points if name in point["schemes"]]:
                    rates = [point["schemes"][name]["sum_rate"] for point in own]
                    draw_band(axes, [place(point, name) for point in own], rates, looks[name])
            axes.set(xlabel=label, xlim=(0, None))
        row[0].set(ylabel=SUM_RATE_LABEL, ylim=(0, None))
        figure.legend(*row[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure


def link_errors(metrics: Metrics) -> Figure:
    clean = text.default_budget(metrics)["sum_rate"]["mean"]
    sweeps = (("bit_errors", "bit_error_rate", "Bit error rate"), ("losses", "loss_rate", "Share of reports lost"))
    with styled_figure(WIDTH, 3.2) as figure:
        panels = figure.subplots(1, 2, sharey=True)
        for axes, (sweep, key, label) in zip(panels, sweeps, strict=True):
            axes.axhline(clean, label="No errors", **LINES["perfect"])
            if points := [point for point in metrics["link"][sweep] if point[key] > 0]:
                _draw_rates(axes, points, key, _looks(metrics)["model"])
                log_axis(axes, [point[key] for point in points])
            axes.set(xlabel=label)
        panels[0].set(ylabel=SUM_RATE_LABEL, ylim=(0, 1.05 * panels[0].get_ylim()[1]))
        panels[1].legend(loc="lower left")
    return figure


def training_curves(history: dict[str, dict[str, list[float]]]) -> Figure:
    """One panel for each curve of each stage."""
    curves = [(f"{stage}: {name}", values) for stage in history for name, values in _taught(history[stage]).items()]
    columns = 3
    rows = math.ceil(len(curves) / columns)
    with styled_figure(WIDTH, 2.2 * rows) as figure:
        for position, (title, values) in enumerate(curves, 1):
            axes = figure.add_subplot(rows, columns, position)
            marker = "." if len(values) < 30 else ""
            axes.plot(np.arange(len(values)) + 1, values, color=LINES["model"]["color"], marker=marker)
            axes.set(title=title.replace("nmse_db", "NMSE (dB)").replace("_", " "), xlabel="Epoch")
            axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    return figure


def _taught(curves: dict[str, list[float]]) -> dict[str, list[float]]:
    """Older histories go on against a teacher of zeros, from within the last epoch whose alpha is below 1."""
    epochs = sum(alpha < 1 for alpha in curves.get("alpha", []))
    if "alpha" in curves and len(curves.get("teacher_distance", [])) > epochs:
        curves = curves | {"teacher_distance": curves["teacher_distance"][: max(epochs - 1, 0)]}
    return {name: values for name, values in curves.items() if values}


def _looks(metrics: Metrics) -> dict[str, dict[str, Any]]:
    rivals = cycle(RIVAL_LINES)
    return {name: (LINES.get(name) or next(rivals)) | {"label": label} for name, label in text.labels(metrics).items()}


def _draw_rates(axes: Axes, points: list[dict[str, Any]], key: str, look: dict[str, Any]) -> None:
    draw_band(axes, [point[key] for point in points], [point["sum_rate"] for point in points], look)


def _draw_distribution(axes: Axes, percentiles: list[float], look: dict[str, Any]) -> None:
    axes.plot(percentiles, np.linspace(0, 1, len(percentiles)), **look)[0].set_marker("")
    axes.set(ylabel="Share of users below it", ylim=(0, 1))
