"""A figure as SVG, with one panel for each case, and its numbers as CSV."""

import csv
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from tf_edn.atomic import atomic_file
from tf_edn.evaluation.interval import interval
from tf_edn.evaluation.style import SUM_RATE_LABEL, log_axis, save_figure, styled_figure
from tf_edn.experiments.paper.cases import INFERENCE_STEPS, SYSTEMS, Case
from tf_edn.experiments.paper.claims import Check

# A case's scores, by variant, and as "baselines" and "structured".
Results = Mapping[str, Mapping[str, np.ndarray]]

NAMES = {"kd": "KD-EDN", "unsupervised": "Unsupervised", "supervised": "Supervised", "q0": "KD-EDN, Q = 0"}
_TRAINING_CURVES = {"convergence": "joint/sum_rate", "channel": "channel/held_out_nmse_db"}
_BASELINES = {"mmse": "MMSE + ascent", "fixed": "MMSE + best fixed step", "wmmse": "WMMSE"}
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


class Curve(NamedTuple):
    scheme: str
    label: str
    ascent_on: str  # the channel that the ascent saw: "decoded" as deployed, "true", "estimated" or none
    x: np.ndarray  # [points]
    values: np.ndarray  # [points, drops], or [points] for a training curve
    power: np.ndarray | None = None  # [points, drops], where it was measured


def curves_of(figure: str, results: Results) -> Iterator[Curve]:
    if figure in _TRAINING_CURVES:
        for variant, scores in results.items():
            values = scores.get(_TRAINING_CURVES[figure], np.empty(0))
            yield Curve(variant, NAMES[variant], "", 1 + np.arange(len(values)), values)
    else:
        yield from {"ascent": _by_steps, "length": _by_length}.get(figure, _by_snr)(results)


def ahead_from(ours: Curve, theirs: Curve) -> float | None:
    """The x from which the whole interval of each paired difference is above 0, if the last one's is."""
    behind = [not Check(difference).holds for difference in ours.values - theirs.values]
    return next((float(x) for at, x in enumerate(ours.x) if not any(behind[at:])), None)


def _by_steps(results: Results) -> Iterator[Curve]:
    steps = np.array(INFERENCE_STEPS)
    for variant in ("q0", "kd", "q10"):
        label = f"KD-EDN, Qt = {results[variant]['train_steps']}"
        for seen in ("decoded", "true"):
            yield Curve(variant, label, seen, steps, *_measured(results[variant], f"{seen}_by_steps"))
    yield from _baselines(results, steps, "_by_steps")


def _by_snr(results: Results) -> Iterator[Curve]:
    snrs_db = results["baselines"]["snrs_db"]
    for variant in filter(results.__contains__, NAMES):
        for seen in ("",) if variant == "q0" else ("decoded", "true"):
            yield Curve(variant, NAMES[variant], seen, snrs_db, *_measured(results[variant], seen or "decoded"))
    yield from _baselines(results, snrs_db)
    if "structured" in results:
        scores = results["structured"]
        yield Curve("structured", f"Structured, {scores['bits']:.0f} bits", "decoded", snrs_db, scores["decoded"])


def _by_length(results: Results) -> Iterator[Curve]:
    models = sorted((scores for scores in results.values() if "bits" in scores), key=lambda scores: scores["bits"])
    bits, nominal = np.array([scores["bits"] for scores in models]), results["baselines"]["nominal"]
    yield Curve("kd", NAMES["kd"], "decoded", bits, np.stack([scores["decoded"][nominal] for scores in models]))
    for curve in _baselines(results, bits):
        yield curve._replace(values=np.tile(curve.values[nominal], (len(bits), 1)), power=None)


def _baselines(results: Results, x: np.ndarray, sweep: str = "") -> Iterator[Curve]:
    for scheme, label in _BASELINES.items():
        if scheme + sweep in results["baselines"]:
            seen = "" if scheme == "wmmse" else "estimated"
            yield Curve(scheme, label, seen, x, *_measured(results["baselines"], scheme + sweep))


def _measured(scores: Mapping[str, np.ndarray], name: str) -> tuple[np.ndarray, np.ndarray | None]:
    return scores[name], scores.get(f"{name}_power")


def write_figure(stem: Path, figure: str, results: Mapping[Case, Results]) -> None:
    """Write `stem`.svg and `stem`.csv."""
    panels = {case: list(curves_of(figure, scores)) for case, scores in results.items()}
    (x_column, _), (y_column, _) = _AXES[figure]
    rows = [
        (
            case.layout,
            curve.label,
            curve.ascent_on,
            f"{x:g}",
            *("" if np.isnan(n) else f"{n:.3f}" for n in numbers),
            case.system,
        )
        for case, curves in panels.items()
        for curve in curves
        for x, *numbers in zip(curve.x, *_summary(curve), strict=True)
    ]
    header = ("layout", "scheme", "ascent_on", x_column, y_column, "ci95", "power", "system")
    write_table(stem.with_suffix(".csv"), header, rows)
    save_figure(_plot(figure, panels), stem.with_suffix(".svg"))


def _plot(name: str, panels: Mapping[Case, Sequence[Curve]]) -> Figure:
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
    return figure


def _mark_crossing(axes: Axes, curves: Sequence[Curve]) -> None:
    by_scheme = {curve.scheme: curve for curve in curves}
    log_axis(axes)
    notes = []
    for peer in (by_scheme["mmse"], by_scheme["fixed"]):
        bits = ahead_from(by_scheme["kd"], peer)
        notes.append(f"{peer.label}: " + ("never beaten" if bits is None else f"beaten from {bits:.0f} bits"))
    axes.text(0.98, 0.02, "\n".join(notes), transform=axes.transAxes, horizontalalignment="right", fontsize=8)


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    with atomic_file(path) as temporary, temporary.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows([header, *rows])


def _summary(curve: Curve) -> np.ndarray:
    """The means, the half-widths of their 95% intervals and the mean powers, [3, points]. NaN where there is none."""
    none = np.full(len(curve.x), np.nan)
    if curve.values.ndim == 1:
        return np.stack([curve.values, none, none])
    half = [interval(values)["ci95"] for values in curve.values]
    return np.stack([curve.values.mean(-1), half, none if curve.power is None else curve.power.mean(-1)])


def _draw(axes: Axes, curve: Curve) -> Line2D:
    (mean, half, _), (colour, marker) = _summary(curve), _LOOKS[curve.scheme]
    if curve.ascent_on == "true":
        return axes.plot(curve.x, mean, color=colour, linestyle=":")[0]
    axes.fill_between(curve.x, mean - half, mean + half, color=colour, alpha=0.14, linewidth=0)
    return axes.plot(curve.x, mean, color=colour, marker=marker if curve.values.ndim > 1 else "")[0]
