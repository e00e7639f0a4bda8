"""A figure as SVG, with one panel for each layout, and its numbers as CSV."""

import csv
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from tf_edn.atomic import atomic_file
from tf_edn.evaluation.interval import interval
from tf_edn.evaluation.style import SUM_RATE_LABEL, styled_figure, to_svg
from tf_edn.experiments.paper.curves import Curve
from tf_edn.experiments.paper.plan import FIGURES, SYSTEMS

# For x and then y, the CSV column and the axis label.
_RATE = ("sum_rate", SUM_RATE_LABEL)
_AXES = {
    "convergence": (("epoch", "Epoch"), ("sum_rate", "Sum rate in training (bit/s/Hz)")),
    "channel": (("epoch", "Epoch"), ("nmse_db", "Channel NMSE (dB)")),
    "ascent": (("inference_steps", "Ascent steps at inference, Qi"), _RATE),
    **dict.fromkeys(SYSTEMS, (("snr_db", "SNR (dB)"), _RATE)),
}
_LOOKS = {
    "kd": ("#0072b2", "o"),
    "unsupervised": ("#d55e00", "s"),
    "supervised": ("#009e73", "^"),
    "q0": ("#56b4e9", "v"),
    "q10": ("#d55e00", "s"),
    "mmse": ("#cc79a7", "x"),
    "same_step": ("#888888", "+"),
    "wmmse": ("#222222", ""),
    "structured": ("#009e73", "D"),
}


def write_figure(folder: Path, name: str, panels: Mapping[str, Sequence[Curve]]) -> None:
    """Write `name`.svg and `name`.csv from each layout's curves."""
    (x_column, x_label), (y_column, y_label) = _AXES[name]
    rows = [
        (layout, curve.label, curve.ascent_on, f"{x:g}", f"{mean:.3f}", "" if np.isnan(half) else f"{half:.3f}")
        for layout, curves in panels.items()
        for curve in curves
        for x, mean, half in zip(curve.x, *_summary(curve), strict=True)
    ]
    write_table(folder / f"{name}.csv", ("layout", "scheme", "ascent_on", x_column, y_column, "ci95"), rows)

    with styled_figure(3.6 * len(panels) + 2.6, 3.4) as figure:
        row = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
        legend: dict[str, Line2D] = {}
        for axes, (layout, curves) in zip(row, panels.items(), strict=True):
            axes.set(title=f"{SYSTEMS[FIGURES[name][0]]}, {layout.replace('-', ' ')}", xlabel=x_label)
            axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 5, 10]))
            for curve in curves:
                legend.setdefault(curve.label, _draw(axes, curve))
        if any(curve.ascent_on == "true" for curves in panels.values() for curve in curves):
            legend["Ascent on the true channel"] = Line2D([], [], color="#888888", linestyle=":")
        row[0].set_ylabel(y_label)
        figure.legend(legend.values(), legend.keys(), loc="outside right center")
    with atomic_file(folder / f"{name}.svg") as temporary:
        temporary.write_bytes(to_svg(figure))


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    with atomic_file(path) as temporary, temporary.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows([header, *rows])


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
