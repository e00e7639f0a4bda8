"""Scoring an exported model."""

import logging
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tf_edn.api.run import Run
from tf_edn.atomic import check_writable
from tf_edn.band import Band
from tf_edn.baselines.schemes import Codec
from tf_edn.config.loader import Overrides, with_setting
from tf_edn.config.system import BandSettings
from tf_edn.data.channel_set import Data, Request
from tf_edn.errors import InputError
from tf_edn.evaluation import evaluate_run, inputs
from tf_edn.evaluation.run import METRICS_FILE, REPORT_FILE
from tf_edn.runtime.bundle import Bundle

logger = logging.getLogger(__name__)


def evaluate(
    bundle: str | os.PathLike[str] | Run,
    data: Data | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    settings: Overrides | None = None,
    band: Band | None = None,
    dataset: str | None = None,
    dataset_dir: str | os.PathLike[str] | None = None,
    key: str | None = None,
    axes: str | None = None,
    conjugate: bool | None = None,
    offset: float | None = None,
    noise_power: float | None = None,
    interval: float | None = None,
    rescale: bool = False,
    overwrite: bool = False,
    progress: bool = True,
    schemes: Mapping[str, Codec] | None = None,
) -> dict[str, Any]:
    """Score a bundle from its real report bytes, beside the 3GPP codebook, and return what metrics.json holds.

    The main figure is the sum rate on the true channel H, in bit/s/Hz, for precoders W with a power of at most 1:

        R = Σ_k log₂ det(I + H_k W_k W_kᴴ H_kᴴ (I + Σ_{j≠k} H_k W_j W_jᴴ H_kᴴ)⁻¹)

    Users that the model was trained on are never scored, under whatever name or settings they come.

    Args:
        bundle: a `Run`, a run's or a bundle's folder, or a pretrained name.
        data: an array, a path or a `ChannelSet`. By default, the run's own channels.
        out: a folder for metrics.json and report.html. By default nothing is written.
        settings: changes to the config, such as {"system.users": 8}. Those that the bundle cannot follow are refused.
        band: such as `Band.nr(106)`, for a bundle that serves any. It is short for the setting system.band.
        dataset, dataset_dir, key, axes, conjugate, offset, noise_power, interval: as in `fit`.
        rescale: bring the channels to system.snr_db as a whole, in place of the scale recorded in training.
        overwrite: replace the two files in `out`.
        progress: show a bar while a TR 38.901 pool is drawn.
        schemes: other feedback schemes by name, to score on the same drops, at the same bits and with the codebook's
            precoders. Each has `encode(h, bits)`, from one user's estimate to bytes, and `decode(report, bits)`, from
            those to the rows of its channel in each subband, [S, L, N], or [L, N] in narrowband.

    Example:
        >>> metrics = tf_edn.evaluate("miso-single-cell", settings={"system.users": 8, "evaluation.drops": 16})
        >>> [budget["bits"] for budget in metrics["budgets"]]
        [24, 46, 66, 118]
    """
    if not isinstance(schemes, Mapping | None):
        raise InputError(f"`schemes` must map names to schemes, as in {{'mine': codec}}: got {type(schemes).__name__}")
    opened = Bundle.open(bundle.bundle if isinstance(bundle, Run) else bundle)
    folder = None if out is None else Path(out).expanduser()
    if folder is not None:
        _check_output(folder, overwrite)
    if band is not None and band != opened.manifest.band:
        settings = with_setting(settings or (), "system.band", BandSettings.of(band).model_dump())
    history = inputs.read_history(opened)
    request = Request(data, dataset, dataset_dir, key, axes, conjugate, offset, noise_power, interval)
    channels = inputs.open_channels(opened, request, settings or (), rescale, progress).diagnosed().at_true_snr()
    channels.log()
    metrics = evaluate_run(
        opened,
        channels.config,
        channels.held_out,
        folder,
        history,
        warnings=channels.warnings,
        channels=channels.name,
        schemes=schemes,
    )
    for warning in metrics["warnings"][len(channels.warnings) :]:
        logger.warning(warning)
    return metrics


def _check_output(out: Path, overwrite: bool) -> None:
    if out.exists() and not out.is_dir():
        raise InputError(f"`out` names a folder, and {out} is a file")
    check_writable(out)
    for path in (out / METRICS_FILE, out / REPORT_FILE):
        if path.exists() and not overwrite:
            raise InputError(f"{path} would be replaced: choose another `out`, or pass `overwrite=True`")
