"""The look that all the plots share."""

import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tf_edn.evaluation.interval import Interval
from tf_edn.evaluation.wording import SCHEMES

SUM_RATE_LABEL = "Sum rate (bit/s/Hz)"

# Colours that stay apart for colour-blind readers, with a marker or a dash to tell them in grey.
LINES: dict[str, dict[str, Any]] = {
    "model": {"color": "#0072b2", "marker": "o", "linewidth": 2.4, "zorder": 4},
    "type2": {"color": "#d55e00", "marker": "s", "markersize": 4, "linewidth": 1.8, "zorder": 3},
    "perfect": {"color": "#222222", "linestyle": "--"},
    "wmmse": {"color": "#009e73", "marker": "^"},
    "mmse_ascent": {"color": "#cc79a7", "marker": "x"},
    "mmse": {"color": "#e69f00", "linestyle": "-."},
    "zf": {"color": "#56b4e9", "linestyle": ":"},
    "mrt": {"color": "#888888", "marker": "v"},
    "no_feedback": {"color": "#7b3294", "linestyle": ":"},
}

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


def line(scheme: str, **changes: str) -> dict[str, Any]:
    return LINES[scheme] | changes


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


def draw_band(axes: Axes, x: Sequence[float], rates: Sequence[Interval], scheme: str, label: str | None = None) -> None:
    """A scheme's line, with its confidence interval shaded, or as a bar where there is one point."""
    mean, half = np.array([[rate["mean"], rate["ci95"]] for rate in rates]).T
    look = LINES[scheme]
    if len(x) > 1:
        axes.fill_between(x, mean - half, mean + half, color=look["color"], alpha=0.14, linewidth=0)
    else:
        look = {"marker": "d"} | look
        axes.errorbar(x, mean, half, color=look["color"], capsize=3)
    axes.plot(x, mean, label=label or SCHEMES[scheme], **look)
