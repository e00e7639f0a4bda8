"""The look that all the plots share."""

import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, LogLocator

from tf_edn.atomic import atomic_file
from tf_edn.evaluation.interval import Interval

SUM_RATE_LABEL = "Sum rate (bit/s/Hz)"

# Colours that stay apart for colour-blind readers, with a marker or a dash to tell them in grey.
LINES: dict[str, dict[str, Any]] = {
    "model": {"color": "#0072b2", "marker": "o", "linewidth": 2.4, "zorder": 4},
    "perfect": {"color": "#222222", "linestyle": "--"},
    "wmmse": {"color": "#009e73", "marker": "^"},
    "mmse_ascent": {"color": "#cc79a7", "marker": "x"},
    "mmse": {"color": "#e69f00", "linestyle": "-."},
    "zf": {"color": "#56b4e9", "linestyle": ":"},
    "mrt": {"color": "#888888", "marker": "v"},
    "no_feedback": {"color": "#7b3294", "linestyle": ":"},
}
# For the schemes that the model is set against, in their order.
RIVAL_LINES: list[dict[str, Any]] = [
    {"color": colour, "marker": marker, "markersize": 4, "linewidth": 1.8, "zorder": 3}
    for colour, marker in (("#d55e00", "s"), ("#882255", "D"), ("#999933", "P"), ("#117733", "X"))
]

_SETTINGS: Any = {
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.formatter.useoffset": False,
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "lines.markersize": 5,
    "text.parse_math": False,
    "svg.hashsalt": "tf-edn",
}


@contextmanager
def styled_figure(width: float, height: float) -> Iterator[Figure]:
    """A figure of that size in inches. What is drawn within the block takes the shared style."""
    with matplotlib.rc_context(_SETTINGS):
        yield Figure(figsize=(width, height), layout="constrained")


def to_svg(figure: Figure) -> bytes:
    """The same bytes for the same figure."""
    buffer = io.BytesIO()
    with matplotlib.rc_context(_SETTINGS):
        figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    return buffer.getvalue()


def save_figure(figure: Figure, path: Path) -> None:
    """In the format of the file's suffix."""
    with atomic_file(path) as draft:
        if path.suffix.lower() == ".svg":
            draft.write_bytes(to_svg(figure))
        else:
            figure.savefig(draft, format=path.suffix.lower()[1:], dpi=120)


def log_axis(axes: Axes, ticks: Sequence[float] = ()) -> None:
    """A logarithmic x axis with plain numbers: at `ticks`, or at 1, 2 and 5 in each decade."""
    axes.set_xscale("log")
    axes.xaxis.set(major_locator=FixedLocator(ticks) if ticks else LogLocator(subs=(1, 2, 5)), major_formatter="{x:g}")
    axes.minorticks_off()


def draw_band(axes: Axes, x: Sequence[float], rates: Sequence[Interval], look: dict[str, Any]) -> None:
    """A scheme's line, with its confidence interval shaded, or as a bar where there is one point."""
    mean, half = np.array([[rate["mean"], rate["ci95"]] for rate in rates]).T
    if len(x) > 1:
        axes.fill_between(x, mean - half, mean + half, color=look["color"], alpha=0.14, linewidth=0)
    else:
        look = {"marker": "d"} | look
        axes.errorbar(x, mean, half, color=look["color"], capsize=3)
    axes.plot(x, mean, **look)
