"""The report's plots. Each is a function of the metrics alone, so it can be drawn again from metrics.json."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from tf_edn.evaluation import wording
from tf_edn.evaluation.metrics import Metrics
from tf_edn.evaluation.style import LINES, SUM_RATE_LABEL, draw_band, line, styled_figure

WIDTH = 9.0
BITS_LABEL = "Feedback bits per user"
LAYER_DASHES = {1: "-", 2: "--", 3: ":", 4: "-."}
USER_RATE_LABEL = "Rate of one user (bit/s/Hz)"


def rate_against_bits(metrics: Metrics) -> Figure:
    budgets, default = metrics["budgets"], wording.default_budget(metrics)
    type2 = [point for point in metrics["type2"] if point["frontier"]]
    with styled_figure(WIDTH, 4.4) as figure:
        axes = figure.subplots()
        for scheme, points in (("model", budgets), ("type2", type2)):
            bits, rates = [point["bits"] for point in points], [point["sum_rate"] for point in points]
            draw_band(axes, bits, rates, scheme, wording.schemes(metrics)[scheme])
        if beaten := [point for point in metrics["type2"] if not point["frontier"]]:
            bits, rates = [point["bits"] for point in beaten], [point["sum_rate"]["mean"] for point in beaten]
            axes.plot(bits, rates, label="Its other settings", **line("type2", linestyle="", fillstyle="none"))
        span = (0, 1.05 * max(budgets[-1]["bits"], metrics["type2"][-1]["bits"]))
        for scheme in ("perfect", "no_feedback"):
            if scheme in metrics["baselines"]:
                draw_band(axes, span, [metrics["baselines"][scheme]["sum_rate"]] * 2, scheme)
        if (needed := default["type2_bits_for_same_rate"]) and needed > default["bits"]:
            rate = default["sum_rate"]["mean"]
            axes.annotate("", (needed, rate), (default["bits"], rate), arrowprops={"arrowstyle": "->", "color": "#444"})
        note = wording.headline(metrics).replace(". ", ".\n")
        axes.text(0.98, 0.04, note, transform=axes.transAxes, color="#444", fontsize=11, ha="right")
        axes.set(xlabel=BITS_LABEL, ylabel=SUM_RATE_LABEL, xlim=span, ylim=(0, 1.05 * axes.get_ylim()[1]))
        figure.legend(loc="outside upper center", ncols=5)
    return figure


def rate_against_snr(metrics: Metrics) -> Figure:
    snrs, budget = [point["snr_db"] for point in metrics["snr"]], wording.default_budget(metrics)
    bits = {"model": budget["bits"], "type2": budget["type2"] and budget["type2"]["bits"]}
    with styled_figure(WIDTH, 4.2) as figure:
        axes = figure.subplots()
        for scheme, name in wording.schemes(metrics).items():
            if scheme in metrics["snr"][0]["sum_rate"]:
                label = f"{name}, {wording.bit_count(bits[scheme])} bits" if scheme in bits else name
                draw_band(axes, snrs, [point["sum_rate"][scheme] for point in metrics["snr"]], scheme, label)
        axes.set(xlabel="SNR (dB)", ylabel=SUM_RATE_LABEL, ylim=(0, None))
        figure.legend(loc="outside right center")
    return figure


def channel_fidelity(metrics: Metrics) -> Figure:
    """SGCS and NMSE against bits, with a line for each of the codebook's numbers of layers."""
    names = wording.schemes(metrics)
    lines = [(names["model"], metrics["budgets"], LINES["model"])]
    for layers in sorted({point["layers"] for point in metrics["type2"]}):
        points = [point for point in metrics["type2"] if point["layers"] == layers]
        label = f"{names['type2']}, {layers} layer{'s' * (layers > 1)}"
        lines.append((label, points, line("type2", linestyle=LAYER_DASHES[layers])))
    with styled_figure(WIDTH, 3.6) as figure:
        for axes, key, title in zip(figure.subplots(1, 2), ("sgcs", "nmse_db"), ("SGCS", "NMSE (dB)"), strict=True):
            for label, points, look in lines:
                axes.plot([point["bits"] for point in points], [point[key] for point in points], label=label, **look)
            axes.set(xlabel=BITS_LABEL, ylabel=title, xlim=(0, None))
        figure.legend(handles=axes.lines, loc="outside upper center", ncols=3)
    return figure


def throughput(metrics: Metrics) -> Figure:
    """The distribution of the users' throughputs under the proportional-fair scheduler."""
    with styled_figure(WIDTH, 3.2) as figure:
        axes = figure.subplots()
        for scheme, entry in metrics["proportional_fair"]["throughput"].items():
            _draw_distribution(axes, entry["percentiles"], scheme, wording.schemes(metrics)[scheme])
        axes.axhline(0.05, color="#888", linestyle=":", label="5th percentile")
        axes.set(xlabel="Throughput of one user (bit/s/Hz)", xlim=(0, None))
        axes.legend(loc="center right")
    return figure


def user_rates(metrics: Metrics) -> Figure:
    with styled_figure(WIDTH, 3.2) as figure:
        spread, by_user = figure.subplots(1, 2)
        for scheme, rates in metrics["user_rates"].items():
            _draw_distribution(spread, rates["percentiles"], scheme, wording.schemes(metrics)[scheme])
            by_user.plot(np.arange(len(rates["by_user"])) + 1, rates["by_user"], **LINES[scheme])
        spread.set(xlabel=USER_RATE_LABEL)
        by_user.set(xlabel="User", ylabel="Mean rate (bit/s/Hz)", ylim=(0, 1.1 * by_user.get_ylim()[1]))
        by_user.xaxis.set_major_locator(MaxNLocator(integer=True))
        figure.legend(loc="outside upper center", ncols=3)
    return figure


def link_errors(metrics: Metrics) -> Figure:
    clean = wording.default_budget(metrics)["sum_rate"]["mean"]
    sweeps = (("bit_errors", "bit_error_rate", "Bit error rate"), ("losses", "loss_rate", "Share of reports lost"))
    with styled_figure(WIDTH, 3.2) as figure:
        panels = figure.subplots(1, 2, sharey=True)
        for axes, (sweep, key, label) in zip(panels, sweeps, strict=True):
            axes.axhline(clean, label="No errors", **LINES["perfect"])
            if points := [point for point in metrics["link"][sweep] if point[key] > 0]:
                draw_band(axes, [point[key] for point in points], [point["sum_rate"] for point in points], "model")
                axes.set(xscale="log", xticks=[point[key] for point in points])
                axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
                axes.xaxis.set_minor_formatter(NullFormatter())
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


def _draw_distribution(axes: Axes, percentiles: list[float], scheme: str, label: str) -> None:
    axes.plot(percentiles, np.linspace(0, 1, len(percentiles)), label=label, **line(scheme, marker=""))
    axes.set(ylabel="Share of users below it", ylim=(0, 1))
