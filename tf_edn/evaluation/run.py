"""From a bundle and a source of channels to metrics.json and report.html."""

import base64
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from tf_edn import __version__
from tf_edn.atomic import atomic_file
from tf_edn.baselines.schemes import Codec
from tf_edn.channels.drops import ChannelSource
from tf_edn.config.schema import Config
from tf_edn.evaluation.deployed import Deployment
from tf_edn.evaluation.metrics import Metrics, measure
from tf_edn.runtime.bundle import Bundle

METRICS_FILE, REPORT_FILE = "metrics.json", "report.html"


def evaluate_run(
    bundle: Path | Bundle,
    config: Config,
    source: ChannelSource,
    out: Path | None = None,
    history: dict[str, Any] | None = None,
    *,
    warnings: Sequence[str] = (),
    channels: str | None = None,
    schemes: Mapping[str, Codec] | None = None,
) -> Metrics:
    """Score `bundle` on drops from `source`. With `out`, write both files there, replacing any that it holds.

    `history` holds the training curves: for each stage and each curve, one value an epoch. `warnings` go in
    front of the evaluation's own, and `channels` is the name to show for the source.
    """
    metrics = measure(Deployment(bundle, config=config), config, source, warnings, channels, schemes)
    if out is None:
        return metrics
    texts = {
        METRICS_FILE: json.dumps(metrics, indent=1, allow_nan=False) + "\n",
        REPORT_FILE: render_page(metrics, history),
    }
    out.mkdir(parents=True, exist_ok=True)
    for name, text in texts.items():
        with atomic_file(out / name) as temporary:
            temporary.write_text(text, encoding="utf-8", errors="replace")
    return metrics


def render_page(metrics: Metrics, history: dict[str, Any] | None = None) -> str:
    """report.html: one file with no scripts, and nothing to fetch."""
    # Only here, so that scoring alone does not pay for importing matplotlib.
    import jinja2

    from tf_edn.evaluation import plots, style, text

    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    pages = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    pages.filters["svg"] = lambda figure: base64.b64encode(style.to_svg(figure)).decode()
    curves = history if history and any(history.values()) else None
    page = pages.get_template("page.html")
    return page.render(metrics=metrics, history=curves, plots=plots, text=text, release=__version__)
