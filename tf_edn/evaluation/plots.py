"""The report's plots. Each is a function of the metrics alone, so it can be drawn again from metrics.json."""

import math

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from tf_edn.evaluation import wording
from tf_edn.evaluation.metrics import Metrics
from tf_edn.evaluation.style import LINES, SUM_RATE_LABEL, draw_band, styled_figure
from tf_edn.evaluation.wording import SCHEMES

WIDTH = 9.0
BITS_LABEL = "Feedback bits per user"
USER_RATE_LABEL = "Rate of one user (bit/s/Hz)"


def rate_against_bits(metrics: Metrics) -> Figure:
    budgets, default = metrics["budgets"], wording.default_budget(metrics)
    type2 = [point for point in metrics["type2"] if point["frontier"]]
    with styled_figure(WIDTH, 4.4) as figure:
        axes = figure.subplots()
        for scheme, points in (("model", budgets), ("type2", type2)):
            draw_band(axes, [point["bits"] for point in points], [point["sum_rate"] for point in points], scheme)
        span = (0, 1.05 * max(budgets[-1]["bits"], type2[-1]["bits"]))
        for scheme in ("perfect", "no_feedback"):
            if scheme in metrics["baselines"]:
                draw_band(axes, span, [metrics["baselines"][scheme]["sum_rate"]] * 2, scheme)
        if (needed := default["type2_bits_for_same_rate"]) and needed > default["bits"]:
            rate = default["sum_rate"]["mean"]
            axes.annotate("", (needed, rate), (default["bits"], rate), arrowprops={"arrowstyle": "->", "color": "#444"})
        match = (
            f"To match {wording.bit_count(default['bits'])} bits, Type II needs {wording.type2_needs(metrics, default)}"
        )
        axes.text(0.02, 0.04, match, transform=axes.transAxes, color="#444", fontsize=11)
        axes.set(xlabel=BITS_LABEL, ylabel=SUM_RATE_LABEL, xlim=span, ylim=(0, 1.05 * axes.get_ylim()[1]))
        figure.legend(loc="outside upper center", ncols=4)
    return figure


def rate_against_snr(metrics: Metrics) -> Figure:
    snrs, budget = [point["snr_db"] for point in metrics["snr"]], wording.default_budget(metrics)
    bits = {"model": budget["bits"], "type2": budget["type2"] and budget["type2"]["bits"]}
    with styled_figure(WIDTH, 4.2) as figure:
        axes = figure.subplots()
        for scheme, name in SCHEMES.items():
            if scheme in metrics["snr"][0]["sum_rate"]:
                label = f"{name}, {wording.bit_count(bits[scheme])} bits" if scheme in bits else name
                draw_band(axes, snrs, [point["sum_rate"][scheme] for point in metrics["snr"]], scheme, label)
        axes.set(xlabel="SNR (dB)", ylabel=SUM_RATE_LABEL, ylim=(0, None))
        figure.legend(loc="outside right center")
    return figure


def channel_fidelity(metrics: Metrics) -> Figure:
    type2 = [point for point in metrics["type2"] if point["frontier"]]
    with styled_figure(WIDTH, 3.2) as figure:
        for axes, key, label in zip(figure.subplots(1, 2), ("nmse_db", "sgcs"), ("NMSE (dB)", "SGCS"), strict=True):
            for scheme, points in (("model", metrics["budgets"]), ("type2", type2)):
                bits, values = [point["bits"] for point in points], [point[key] for point in points]
                axes.plot(bits, values, label=SCHEMES[scheme], **LINES[scheme])
            axes.set(xlabel=BITS_LABEL, ylabel=label, xlim=(0, None))
        axes.legend()
    return figure


def user_rates(metrics: Metrics) -> Figure:
    with styled_figure(WIDTH, 3.2) as figure:
        spread, by_user = figure.subplots(1, 2)
        for scheme, rates in metrics["user_rates"].items():
            share = np.linspace(0, 1, len(rates["percentiles"]))
            spread.plot(rates["percentiles"], share, label=SCHEMES[scheme], **LINES[scheme] | {"marker": ""})
            by_user.plot(np.arange(len(rates["by_user"])) + 1, rates["by_user"], **LINES[scheme])
        spread.set(xlabel=USER_RATE_LABEL, ylabel="Share of users below it", ylim=(0, 1))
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
    curves = [(f"{stage} stage: {name}", values) for stage in history for name, values in history[stage].items()]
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
