"""Assembling a bundle. It appears whole and checked, or not at all."""

from collections.abc import Iterable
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
from tf_edn.export.devices import write_device_encoders
from tf_edn.export.graphs import Graph, encoder_graph, field_counts, most_users, power_limits, station_graph
from tf_edn.export.parity import check_encoder, check_station, rounded_otherwise, station_cases
from tf_edn.export.probe import Probe
from tf_edn.export.to_onnx import write_onnx, write_pruned
from tf_edn.export.to_saved_model import write_saved_model
from tf_edn.export.vectors import VECTORS_FILE, write_vectors
from tf_edn.feedback.codec import ReportCodec
from tf_edn.models.edn import EDN
from tf_edn.models.weights import named_variables, named_weights, values_of
from tf_edn.quiet import silenced
from tf_edn.runs.checkpoint import write_weights
from tf_edn.runtime.manifest import Manifest, signature_name, write_manifest
from tf_edn.runtime.runners import Arrays, Runner, onnx_runner, saved_model_runners
from tf_edn.runtime.vectors import signature_files

_WEIGHTS_FILE = "weights.npz"
_STATION_FILE = "base_station.onnx"
_PRECODER_FILE = "precoder.onnx"
_PROBE_REPORTS = 1024
_CALIBRATION_REPORTS = 256


def export_bundle(
    model: EDN, config: Config, sources: ChannelSet, folder: str | Path, light: bool = False, side: str | None = None
) -> Manifest:
    """Write the bundle at `folder`, in place of any that is there. A `light` one has no SavedModel and no TFLite.

    With a `side`, "user" or "station", the other end is written only to check this one, and is not kept.
    """
    if not config.deployable:
        raise InputError(
            "paper.as_written is for study only: it exceeds the power limit and sends no bits, so it cannot be exported"
        )
    system, layout = config.system, model.encoder.layout()
    labels = [str(bits) for bits in ReportCodec(layout, config.feedback.crc).budgets] or ["variable"]
    manifest = _describe(model, config, sources, labels, light or side == "user")
    probe = Probe.draw(config, sources.held_out, _PROBE_REPORTS, max(field_counts(layout)))

    with atomic_folder(Path(folder)) as staging, silenced():
        encoders = [encoder_graph(model, system, budget) for budget in range(len(labels))]
        reports = [probe.encode(encoder) for encoder in encoders]
        cases = station_cases(probe, reports, None if model.users else most_users(system))
        stations = _write_stations(model, config, manifest, cases, staging)
        if write_pruned(staging / _STATION_FILE, "precoder", staging / _PRECODER_FILE):
            manifest = replace(manifest, precoder=_PRECODER_FILE)
        station = onnx_runner(staging / _STATION_FILE)
        for budget, (name, encoder) in enumerate(zip(manifest.encoders, encoders, strict=True)):
            write_onnx(encoder, staging / name)
            check_encoder(name, probe.encode(onnx_runner(staging / name)), reports[budget], budget, probe, station)

        devices = {}
        if config.export.variants and not light and side != "station":
            stems = [Path(name).stem for name in manifest.encoders]
            singles = {stem: encoder_graph(model, system, budget, batch=1) for budget, stem in enumerate(stems)}
            # A wideband search rounds so many values that in 8-bit arithmetic its reports differ between runtimes.
            calibration = None
            if not system.wideband:
                calibration = Probe.draw(config, sources.train, _CALIBRATION_REPORTS, probe.width).encoder_inputs
            variants = config.export.variants
            devices = write_device_encoders(singles, reports, probe, station, staging, calibration, variants)

        figures = {} if sources.stand_in else _reference_figures(labels, reports, probe, station)
        manifest = replace(manifest, device_encoders=devices, training=manifest.training | figures)
        sources.record.write(staging)
        write_vectors(staging, manifest, system, probe.analog, side)
        weights = named_weights(model)
        if side == "user":
            _remove(staging, manifest.station_files)
            manifest = replace(manifest, base_station=None, precoder=None, schedulers={}, weights=None)
        elif side == "station":
            _remove(staging, manifest.encoders)
            weights = _station_weights(model, encoders, stations)
            manifest = replace(manifest, encoders=(), weights=_WEIGHTS_FILE if weights else None)
        if manifest.weights:
            write_weights(staging / _WEIGHTS_FILE, weights)
        write_manifest(staging, manifest)
    return manifest


def _describe(model: EDN, config: Config, sources: ChannelSet, labels: list[str], light: bool) -> Manifest:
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
        encoders=tuple(f"encoder_{label}.onnx" for label in labels),
        base_station=_STATION_FILE,
        schedulers={limit: f"{signature_name(limit)}.onnx" for limit in power_limits(model, system)},
        saved_model=None if light else "base_station",
        weights=_WEIGHTS_FILE,
        vectors=VECTORS_FILE,
        data_scale=sources.scale,
        analog=fixed_analog(config),
        config=_portable(config),
        training={"tf_edn": __version__, "encoder_weights": model.encoder_digest()},
    )


def _write_stations(model: EDN, config: Config, manifest: Manifest, cases: list[Arrays], folder: Path) -> list[Graph]:
    """Each base station as an ONNX file, and all of them as the signatures of the SavedModel."""
    limits = (None, *manifest.schedulers)
    graphs = {signature_name(limit): station_graph(model, config.system, limit) for limit in limits}
    expected = {
        signature: ([graph(feeds) for feeds in cases], [graph(rounded_otherwise(feeds)) for feeds in cases])
        for signature, graph in graphs.items()
    }
    for signature, name in signature_files(manifest).items():
        write_onnx(graphs[signature], folder / name)
        check_station(name, onnx_runner(folder / name), cases, *expected[signature])
    if manifest.saved_model is not None:
        write_saved_model(graphs, folder / manifest.saved_model)
        for signature, runner in saved_model_runners(folder / manifest.saved_model).items():
            check_station(f"the SavedModel's {signature}", runner, cases, *expected[signature])
    return list(graphs.values())


def _remove(folder: Path, names: Iterable[str]) -> None:
    for name in names:
        (folder / name).unlink()


def _station_weights(model: EDN, encoders: list[Graph], stations: list[Graph]) -> dict[str, np.ndarray]:
    """Those that tune the base station alone, or none if its training reports need a weight that only the user has.

    A codec that searches has no such weight: its encoder tries the codebook that the base station decodes with.
    """
    user, station = ({id(read) for graph in end for read in graph.traced.variables} for end in (encoders, stations))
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
