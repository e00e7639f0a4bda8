"""Assembling a bundle. It appears whole and checked, or not at all."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from tf_edn import __version__
from tf_edn.atomic import atomic_folder
from tf_edn.channels.analog import fixed_analog
from tf_edn.config import Config
from tf_edn.data import ChannelSet
from tf_edn.errors import InputError
from tf_edn.export import any_band, graphs
from tf_edn.export.devices import write_device_encoders
from tf_edn.export.graphs import Ends
from tf_edn.export.kernel_weights import kernel_weights
from tf_edn.export.parity import check_encoder, check_station, rounded_otherwise, station_cases
from tf_edn.export.predictor import write_predictors
from tf_edn.export.probe import Probe
from tf_edn.export.to_onnx import write_onnx, write_pruned
from tf_edn.export.to_saved_model import write_saved_model
from tf_edn.export.vectors import VECTORS_FILE, write_vectors
from tf_edn.feedback.codec import ReportCodec
from tf_edn.feedback.layout import StagedLayout
from tf_edn.models.edn import EDN
from tf_edn.models.weights import named_variables, named_weights, values_of
from tf_edn.quiet import silenced
from tf_edn.runs.checkpoint import write_weights
from tf_edn.runtime.manifest import Manifest, write_manifest
from tf_edn.runtime.runners import Arrays, Runner, onnx_runner, saved_model_runners
from tf_edn.runtime.vectors import signature_files

_WEIGHTS_FILE = "weights.npz"
_PRECODER_FILE = "precoder.onnx"
_PROBE_REPORTS = 1024
_CALIBRATION_REPORTS = 256


def export_bundle(
    model: EDN, config: Config, sources: ChannelSet, folder: str | Path, light: bool = False, side: str | None = None
) -> Manifest:
    """Write the bundle at `folder`, in place of any that is there. A `light` one has no SavedModel and no TFLite.

    With a `side`, "user" or "station", the other end only serves to check this one, and is not kept.
    """
    if not config.deployable:
        raise InputError(
            "paper.as_written is for study only: it exceeds the power limit and sends no bits, so it cannot be exported"
        )
    system, layout = config.system, model.encoder.layout()
    labels = [str(bits) for bits in ReportCodec(layout, config.feedback.crc).budgets] or ["variable"]
    ends = any_band.ends(model) if isinstance(layout, StagedLayout) else graphs.ends(model, system, labels)
    manifest = _describe(model, config, sources, ends, light or side == "user")
    probe = Probe.draw(config, sources.held_out, _PROBE_REPORTS, max(graphs.field_counts(layout)))

    with atomic_folder(Path(folder)) as staging, silenced():
        expected = {(name, at): probe.encode(ends.at_budget(ends.encoders[name], at)) for name, at in ends.trials}
        reports = list(expected.values())[: len(labels)]
        cases = station_cases(probe, reports, None if model.users else graphs.most_users(system))
        if side == "user":
            station = ends.whole(ends.entries["base_station"], ends.stations)
            manifest = replace(manifest, base_station=None, schedulers={}, decoder=None, kernel=None, weights=None)
        else:
            station = _write_stations(ends, manifest, cases, staging)
            if manifest.kernel is not None:
                (staging / manifest.kernel).write_bytes(kernel_weights(model))
            elif write_pruned(staging / ends.entries["base_station"], "precoder", staging / _PRECODER_FILE):
                manifest = replace(manifest, precoder=_PRECODER_FILE)
        for name, encoder in ends.encoders.items():
            write_onnx(encoder, staging / name)
        for name, budget in dict(ends.trials).items():
            found = probe.encode(ends.at_budget(onnx_runner(staging / name), budget))
            check_encoder(name, found, expected[name, budget], budget, probe, station)

        devices = {}
        if config.export.variants and not light and side != "station":
            # A wideband search rounds so many values that in 8-bit arithmetic its reports differ between runtimes.
            calibration = None
            if not system.wideband:
                calibration = Probe.draw(config, sources.train, _CALIBRATION_REPORTS, probe.width).encoder_inputs
            devices = write_device_encoders(
                ends, expected, probe, station, staging, calibration, config.export.variants
            )

        if manifest.any_band and side != "station":
            manifest = replace(manifest, predictors=write_predictors(system, staging, on_device=bool(devices)))

        figures = {} if sources.stand_in else _reference_figures(labels, reports, probe, station)
        manifest = replace(manifest, device_encoders=devices, training=manifest.training | figures)
        sources.record.write(staging)
        write_vectors(staging, manifest, system, probe.analog, side)
        weights = named_weights(model)
        if side == "station":
            for name in manifest.encoders:
                (staging / name).unlink()
            weights = _station_weights(model, ends)
            manifest = replace(manifest, encoders=(), weights=_WEIGHTS_FILE if weights else None)
        if manifest.weights:
            write_weights(staging / _WEIGHTS_FILE, weights)
        write_manifest(staging, manifest)
    return manifest


def _describe(model: EDN, config: Config, sources: ChannelSet, ends: Ends, light: bool) -> Manifest:
    """All of the manifest that is known before any file is written."""
    system = config.system
    return Manifest(
        architecture=config.architecture,
        users=model.users,
        user_antennas=system.user_antennas,
        ports=system.ports,
        antennas=system.array.antennas,
        beamforming=system.beamforming,
        band=system.grid if system.wideband else None,
        layout=model.encoder.layout(),
        crc=config.feedback.crc,
        encoders=tuple(ends.encoders),
        **ends.entries,
        saved_model=None if light else "base_station",
        weights=_WEIGHTS_FILE,
        vectors=VECTORS_FILE,
        data_scale=sources.scale,
        analog=fixed_analog(config),
        config=_portable(config),
        training={"tf_edn": __version__, "encoder_weights": model.encoder_digest()},
    )


def _write_stations(ends: Ends, manifest: Manifest, cases: list[Arrays], folder: Path) -> Runner:
    """Write each of the base station's graphs as an ONNX file and a signature of the SavedModel. Returns the first."""
    files = signature_files(manifest)
    for name, graph in ends.stations.items():
        write_onnx(graph, folder / name)
    written = {"": {name: onnx_runner(folder / name) for name in ends.stations}}
    if manifest.saved_model is not None:
        write_saved_model(
            {signature: ends.stations[name] for signature, name in files.items()}, folder / manifest.saved_model
        )
        signatures = saved_model_runners(folder / manifest.saved_model)
        written["the SavedModel's "] = {name: signatures[signature] for signature, name in files.items()}
    for name in (name for name in ends.stations if name != manifest.decoder):
        keras_station = ends.whole(name, ends.stations)
        expected = (
            [keras_station(feeds) for feeds in cases],
            [keras_station(rounded_otherwise(feeds)) for feeds in cases],
        )
        for kind, runners in written.items():
            check_station(kind + name, ends.whole(name, runners), cases, *expected)
    return ends.whole(ends.entries["base_station"], written[""])


def _station_weights(model: EDN, ends: Ends) -> dict[str, np.ndarray]:
    """Those that tune the base station alone, or none if its training reports need a weight that only the user has.

    A codec that searches has no such weight: its encoder tries the codebook that the base station decodes with.
    """
    user, station = (
        {id(read) for graph in end.values() for read in graph.traced.variables}
        for end in (ends.encoders, ends.stations)
    )
    withheld = {id(weight.value) for weight in model.encoder.trainable_weights} - station
    if withheld & user:
        return {}
    return values_of(
        {name: weight for name, weight in named_variables(model).items() if id(weight.value) not in withheld}
    )


def _reference_figures(labels: list[str], reports: list[np.ndarray], probe: Probe, station: Runner) -> dict[str, Any]:
    """How each budget does on held-out drops of the training data, for comparison with other data later."""
    figures: dict[str, Any] = {"held_out_drops": len(probe.channel), "sgcs": {}, "sum_rate": {}}
    for budget, label in enumerate(labels):
        outputs = station(probe.feeds(reports[budget], budget))
        figures["sgcs"][label] = round(probe.similarity(outputs), 4)
        figures["sum_rate"][label] = round(probe.mean_rate(outputs), 2)
    return figures


def _portable(config: Config) -> dict[str, Any]:
    """The config without this machine's paths."""
    entries = config.model_dump(mode="json")
    entries["data"] |= {"path": config.data.path and Path(config.data.path).name, "dataset_dir": None}
    return entries
