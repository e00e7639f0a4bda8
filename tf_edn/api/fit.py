"""From a config and channels to a trained, exported and scored run."""

from __future__ import annotations

import contextlib
import logging
import os
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from tf_edn.api.run import Run
from tf_edn.channels.pool import PoolSource
from tf_edn.config import Config, load_config, override_config
from tf_edn.config.loader import Overrides, with_setting
from tf_edn.data.channel_set import (
    ChannelSet,
    Data,
    Request,
    as_config,
    for_training,
)
from tf_edn.errors import InputError
from tf_edn.runs.checkpoint import read_trained
from tf_edn.runs.folder import RunFolder
from tf_edn.runs.origin import Origin, check_at_hand, locate, origin_of
from tf_edn.runs.workers import has_workers, is_chief, is_evaluator, starting_together
from tf_edn.startup import using_tensorflow

if TYPE_CHECKING:
    import keras

    from tf_edn.runs.checkpoint import History

logger = logging.getLogger(__name__)


def fit(
    config: str | os.PathLike[str] | Config | None = None,
    out: str | os.PathLike[str] | None = None,
    data: Data | None = None,
    *,
    settings: Overrides | None = None,
    architecture: str | None = None,
    dataset: str | None = None,
    dataset_dir: str | os.PathLike[str] | None = None,
    key: str | None = None,
    axes: str | None = None,
    conjugate: bool | None = None,
    offset: float | None = None,
    noise_power: float | None = None,
    interval: float | None = None,
    start_from: str | os.PathLike[str] | Run | None = None,
    resume: bool = False,
    overwrite: bool = False,
    onnx_only: bool = False,
    callbacks: Sequence[keras.callbacks.Callback] = (),
    progress: bool = True,
) -> Run:
    """Train a model for sum rate, export it, and score the exported files on held-out users.

    The loss is −α·R + (1 − α)·λ·‖W − teacher‖², with the sum rate R of `evaluate`. α rises from 0 to 1, so the model
    first imitates a classical precoder and then climbs the rate itself.

    Args:
        config: a preset's name, a YAML file or a `Config`. With `start_from` or `resume`, that run's by default.
        out: the run's folder.
        data: complex channels with y = Hx, as an array, a path or a `ChannelSet`. By default, those of the config.
        settings: changes to the config, such as {"system.users": 8}.
        architecture: short for that setting.
        dataset, dataset_dir: a dataset of `tf-edn prepare`, in place of `data`.
        key, axes, conjugate, offset: how to read `data`, as in `tf_edn.data.load_channels`. `axes` names the stored
            axes, such as "user,rx,tx", or "user,subcarrier,rx,tx" for a wideband system.
        noise_power: divide the channels by its root. By default they are brought to system.snr_db as a whole.
        interval: the seconds between the entries of a time axis, which keeps each user's as a sequence.
        start_from: a run, a bundle or a pretrained name to fine-tune. What it was trained on is never held out.
        resume: go on from the last checkpoint in `out`.
        overwrite: replace the run in `out`.
        onnx_only: leave the SavedModel and the TFLite encoders out of the bundle.
        callbacks: Keras callbacks. An epoch's logs include "held_out_rate", and its negative as "val_loss".
        progress: show progress on standard error.

    Example:
        >>> run = tf_edn.fit("uma35", out="runs/site", data=h, axes="user,rx,tx")  # doctest: +SKIP
        >>> run.metrics["budgets"][0]["sum_rate"]["mean"]  # doctest: +SKIP
    """
    if not isinstance(out, str | os.PathLike):
        raise InputError(f"`out` should name the run's folder, got {type(out).__name__}")
    if resume and overwrite:
        raise InputError("`resume` keeps the run that `overwrite` would replace: give one of them")
    folder = RunFolder(out)
    if is_evaluator():
        return Run(out)
    with contextlib.ExitStack() as held:
        with starting_together():
            if is_chief():
                held.enter_context(folder.claimed())
            earlier = first_weights = None
            if start_from is not None:
                parent = locate(start_from)
                earlier, first_weights = origin_of(parent), read_trained(parent.path)
            own = Origin.of_run(folder) if resume and folder.checkpoint.exists() else None
            if config is None and resume and not (own or earlier):
                raise InputError(f"{folder.path} has no checkpoint to resume: start the run with `config`")
            chosen = _choose_config(config, own or earlier, settings or (), architecture)
            if is_chief() and not (resume or overwrite):
                folder.check_unused()
            request = Request(data, dataset, dataset_dir, key, axes, conjugate, offset, noise_power, interval)
            check_at_hand(chosen, request)
        with _on_every_worker():
            record = known.record if (known := own or earlier) else None
            channels = for_training(chosen, request, record, progress, folder.path if own else None).diagnosed()
            channels.log()
            _warn_of_other_carriers(channels)

        with using_tensorflow():
            from tf_edn.training import train_model

            if is_chief():
                logger.info(f"Training {chosen.name} ({chosen.architecture}) in {folder.path}")
            _, history = train_model(
                channels.config,
                channels,
                folder.path,
                resume,
                overwrite=overwrite,
                start_from=first_weights,
                callbacks=callbacks,
                show_progress=progress,
            )
            if is_chief():
                _export_and_evaluate(channels, folder, history, onnx_only)
    return Run(out)


def _warn_of_other_carriers(channels: ChannelSet) -> None:
    config = channels.config
    pools = {carrier.tr38901.recipe for carrier in config.training.carriers}
    if isinstance(channels.train, PoolSource) and pools and config.channel.tr38901.recipe not in pools:
        logger.warning(
            "training draws on training.carriers, none of which is the pool of channel.tr38901: "
            "set training.carriers=[] to train on that pool"
        )


@contextlib.contextmanager
def _on_every_worker() -> Iterator[None]:
    """If the block fails on one worker, it fails on all. They join first, as reading a dataset runs TensorFlow."""
    if not has_workers():
        yield
        return
    with using_tensorflow():
        from tf_edn.training.cluster import join_cluster

        with join_cluster().together():
            yield


def _choose_config(
    config: str | os.PathLike[str] | Config | None, origin: Origin | None, settings: Overrides, architecture: str | None
) -> Config:
    changes = settings if architecture is None else with_setting(settings, "architecture", architecture)
    if isinstance(config, str | os.PathLike):
        return load_config(os.fspath(config), changes)
    if config is not None:
        return override_config(as_config(config), changes)
    if origin is None:
        raise InputError("say what to train with `config`, such as `config='quickstart'`")
    return origin.with_settings(changes)


def _export_and_evaluate(channels: ChannelSet, folder: RunFolder, history: History, onnx_only: bool) -> None:
    from tf_edn.evaluation import evaluate_run
    from tf_edn.export import device_table, export_bundle
    from tf_edn.training import load_model

    config = channels.config
    if not folder.record.exists():
        channels.record.write(folder.path)
    if not config.deployable:
        logger.warning("this model is for study only, so it has no bundle or report: history.json has its curves")
        return
    logger.info(f"Exporting to {folder.bundle}")
    manifest = export_bundle(load_model(folder.path), config, channels, folder.bundle, light=onnx_only)
    if manifest.device_encoders:
        logger.info(device_table(manifest))
    logger.info("Evaluating the bundle")
    channels = channels.at_true_snr()
    evaluate_run(
        folder.bundle,
        channels.config,
        channels.held_out,
        folder.path,
        history,
        warnings=channels.warnings,
        channels=channels.name,
    )
