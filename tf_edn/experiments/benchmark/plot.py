"""The plot of rate against time."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from tf_edn.atomic import atomic_file
from tf_edn.evaluation.style import SUM_RATE_LABEL, line, styled_figure, to_svg
from tf_edn.experiments.benchmark.tables import Row
from tf_edn.experiments.benchmark.tasks import ENCODE, MODEL, PRECODE, RZF

_PANELS = {ENCODE: "Encoding one user, by search width", PRECODE: "Precoding one drop, by steps"}
_LOOKS = {MODEL: line("model"), "WMMSE": line("wmmse"), RZF: line("mmse", marker="d", linestyle="")}


def rate_against_time(rows: Sequence[Row]) -> Figure:
    """From the rows of the `tradeoff` part. A ring marks the bundle's own setting."""
    with styled_figure(9, 3.8) as figure:
        panels = figure.subplots(1, 2, sharey=True)
        for axes, (task, title) in zip(panels, _PANELS.items(), strict=True):
            for scheme in dict.fromkeys(row["scheme"] for row in rows if row["task"] == task):
                own = [row for row in rows if (row["task"], row["scheme"]) == (task, scheme)]
                times, rates = [row["median_ms"] for row in own], [row["sum_rate"] for row in own]
                axes.plot(times, rates, label=scheme, **_LOOKS.get(scheme, line("type2", linestyle="")))
                for row, point in zip(own, zip(times, rates, strict=True), strict=True):
                    value = row["setting"].rpartition("=")[2]
                    axes.annotate(value, point, (0, 9), textcoords="offset points", ha="center", color="#444")
                    if row["shipped"]:
                        axes.plot(*point, "o", markersize=12, fillstyle="none", color="#444")
            axes.set(title=title, xlabel="Median time (ms)", xscale="log")
            axes.margins(0.1, 0.15)
            axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
            axes.xaxis.set_minor_formatter(NullFormatter())
            axes.legend()
        panels[0].set(ylabel=SUM_RATE_LABEL)
    return figure


def save_plot(rows: Sequence[Row], path: Path) -> None:
    figure, kind = rate_against_time(rows), path.suffix.lower()[1:]
    with atomic_file(path) as draft:
        if kind == "svg":
            draft.write_bytes(to_svg(figure))
        else:
            figure.savefig(draft, format=kind, dpi=120)
