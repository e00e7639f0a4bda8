"""A figure as SVG, with one panel for each case, and its numbers as CSV."""

import csv
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from tf_edn.atomic import atomic_file
from tf_edn.evaluation.interval import interval
from tf_edn.evaluation.style import SUM_RATE_LABEL, styled_figure, to_svg
from tf_edn.experiments.paper.curves import Curve, ahead_from
from tf_edn.experiments.paper.plan import SYSTEMS, Case

# For x and then y, the CSV column and the axis label.
_RATE = ("sum_rate", SUM_RATE_LABEL)
_AXES = {
    "convergence": (("epoch", "Epoch"), ("sum_rate", "Sum rate in training (bit/s/Hz)")),
    "channel": (("epoch", "Epoch"), ("nmse_db", "Channel NMSE (dB)")),
    "ascent": (("inference_steps", "Ascent steps at inference, Qi"), _RATE),
    "length": (("bits", "Bits in a report"), _RATE),
    **dict.fromkeys(SYSTEMS, (("snr_db", "SNR (dB)"), _RATE)),
}
_LOOKS = {
    "kd": ("#0072b2", "o"),
    "unsupervised": ("#d55e00", "s"),
    "supervised": ("#009e73", "^"),
    "q0": ("#56b4e9", "v"),
    "q10": ("#d55e00", "s"),
    "mmse": ("#cc79a7", "x"),
    "fixed": ("#888888", "+"),
    "wmmse": ("#222222", ""),
    "structured": ("#009e73", "D"),
}


def write_figure(stem: Path, figure: str, panels: Mapping[Case, Sequence[Curve]]) -> None:
    """Write `stem`.svg and `stem`.csv from each case's curves."""
    (x_column, _), (y_column, _) = _AXES[figure]
    rows = [
        (case.layout, curve.label, curve.ascent_on, f"{x:g}", *map(_decimal, numbers), case.system)
        for case, curves in panels.items()
        for curve in curves
        for x, *numbers in zip(curve.x, *_summary(curve), _mean_power(curve), strict=True)
    ]
    header = ("layout", "scheme", "ascent_on", x_column, y_column, "ci95", "power", "system")
    write_table(stem.with_suffix(".csv"), header, rows)
    with atomic_file(stem.with_suffix(".svg")) as temporary:
        temporary.write_bytes(_plot(figure, panels))


def _plot(name: str, panels: Mapping[Case, Sequence[Curve]]) -> bytes:
    """As written nothing holds the power to its limit, so a second row shows it."""
    (_, x_label), (_, y_label) = _AXES[name]
    everything = [(case, curve) for case, curves in panels.items() for curve in curves]
    with_power = any(case.reading != "deployed" and curve.power is not None for case, curve in everything)
    heights = [2, 1] if with_power else [2]
    with styled_figure(3.4 * len(panels) + 2.6, 1.7 * sum(heights)) as figure:
        sharey: Literal["none", "row"] = "none" if name == "length" else "row"
        grid = figure.subplots(
            len(heights), len(panels), sharex="col", sharey=sharey, squeeze=False, height_ratios=heights
        )
        legend: dict[str, Line2D] = {}
        for column, (case, curves) in zip(grid.T, panels.items(), strict=True):
            column[0].set_title(f"{SYSTEMS[case.system]}, {case.layout.replace('-', ' ')}")
            column[-1].set_xlabel(x_label)
            column[-1].xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 5, 10]))
            for curve in curves:
                legend.setdefault(curve.label, _draw(column[0], curve))
                if with_power and curve.power is not None:
                    _draw(column[1], curve._replace(values=curve.power))
            if name == "length":
                _mark_crossing(column[0], curves)
        if any(curve.ascent_on == "true" for _, curve in everything):
            legend["Ascent on the true channel"] = Line2D([], [], color="#888888", linestyle=":")
        grid[0, 0].set_ylabel(y_label)
        if with_power:
            grid[1, 0].set_ylabel("Power / limit")
        figure.legend(legend.values(), legend.keys(), loc="outside right center")
    return to_svg(figure)


def _mark_crossing(axes: Axes, curves: Sequence[Curve]) -> None:
    by_scheme = {curve.scheme: curve for curve in curves}
    axes.set_xscale("log")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_locator(NullLocator())
    notes = []
    for peer in (by_scheme["mmse"], by_scheme["fixed"]):
        bits = ahead_from(by_scheme["kd"], peer)
        notes.append(f"{peer.label}: " + ("never beaten" if bits is None else f"beaten from {bits:.0f} bits"))
    axes.text(0.98, 0.02, "\n".join(notes), transform=axes.transAxes, horizontalalignment="right", fontsize=8)


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    with atomic_file(path) as temporary, temporary.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows([header, *rows])


def _decimal(value: float) -> str:
    return "" if np.isnan(value) else f"{value:.3f}"


def _mean_power(curve: Curve) -> np.ndarray:
    return np.full(len(curve.x), np.nan) if curve.power is None else curve.power.mean(-1)


def _summary(curve: Curve) -> tuple[np.ndarray, np.ndarray]:
    """The means and the half-widths of their 95% intervals. A training curve has no interval."""
    if curve.values.ndim == 1:
        return curve.values, np.full(len(curve.values), np.nan)
    points = [interval(values) for values in curve.values]
    return np.array([point["mean"] for point in points]), np.array([point["ci95"] for point in points])


def _draw(axes: Axes, curve: Curve) -> Line2D:
    (mean, half), (colour, marker) = _summary(curve), _LOOKS[curve.scheme]
    if curve.ascent_on == "true":
        return axes.plot(curve.x, mean, color=colour, linestyle=":")[0]
    axes.fill_between(curve.x, mean - half, mean + half, color=colour, alpha=0.14, linewidth=0)
    return axes.plot(curve.x, mean, color=colour, marker=marker if curve.values.ndim > 1 else "")[0]
