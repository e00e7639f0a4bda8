"""report.html: one file with no scripts, and nothing to fetch."""

import base64
from typing import Any

import jinja2
from matplotlib.figure import Figure

from tf_edn import __version__
from tf_edn.evaluation import plots, table, wording
from tf_edn.evaluation.metrics import Metrics
from tf_edn.evaluation.style import to_svg


def render_page(metrics: Metrics, history: dict[str, Any] | None = None) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("tf_edn.evaluation", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(image=_data_address, decibels="{:g} dB".format)
    return environment.get_template("page.html").render(
        metrics=metrics,
        history=history if history and any(history.values()) else None,
        plots=plots,
        table=table,
        wording=wording,
        release=__version__,
    )


def _data_address(figure: Figure) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(to_svg(figure)).decode()
