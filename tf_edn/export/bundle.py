"""Assembling a bundle. It appears whole and checked, or not at all."""

import hashlib
from pathlib import Path
from typing import Any

import numpy as np

from tf_edn import __version__
from tf_edn.atomic import atomic_folder
from tf_edn.channels.analog import fixed_analog
from tf_edn.config import Config
from tf_edn.data.sources import Sources
from tf_edn.evaluation.fidelity import sgcs
from tf_edn.export.devices import write_device_encoders
from tf_edn.export.graphs import encoder_graph, field_counts, station_graph
from tf_edn.export.parity import check_encoder, check_station, station_cases
from tf_edn.export.probe import Probe, from_pairs
from tf_edn.export.runners import Runner, onnx_runner, saved_model_runner
from tf_edn.export.to_onnx import write_onnx
from tf_edn.export.to_saved_model import write_saved_model
from tf_edn.feedback.codec import ReportCodec
from tf_edn.models.edn import EDN
from tf_edn.quiet import silenced
from tf_edn.runtime.manifest import Manifest, write_manifest

_STATION = "base_station.onnx"
_SAVED_MODEL = "base_station"
_PROBE_REPORTS = 1024
_CALIBRATION_REPORTS = 256


def export_bundle(model: EDN, config: Config, sources: Sources, folder: str | Path, light: bool = False) -> Manifest:
    """Write the bundle at `folder`, in place of any that is there. A `light` one holds only the ONNX files."""
    system, layout = config.system, model.encoder.layout()
    labels = [str(bits) for bits in ReportCodec(layout, config.feedback.crc).budgets] or ["variable"]
    stems = [f"encoder_{label}" for label in labels]
    probe = Probe.draw(config, sources.held_out, _PROBE_REPORTS, max(field_counts(layout)))

    with atomic_folder(Path(folder)) as staging, silenced():
        encoders = [encoder_graph(model, system, budget) for budget in range(len(stems))]
        reports = [probe.encode(encoder) for encoder in encoders]
        graph = station_graph(model, system)
        cases = station_cases(probe, reports, any_users=model.users is None)
        expected = [graph(feeds) for feeds in cases]

        write_onnx(graph, staging / _STATION)
        station = onnx_runner(staging / _STATION)
        check_station(_STATION, station, cases, expected)
        for budget, (stem, encoder) in enumerate(zip(stems, encoders, strict=True)):
            path = staging / f"{stem}.onnx"
            write_onnx(encoder, path)
            check_encoder(path.name, probe.encode(onnx_runner(path)), reports[budget], budget, probe, station)

        devices = {}
        if not light:
            write_saved_model(graph, staging / _SAVED_MODEL)
            check_station("the SavedModel", saved_model_runner(staging / _SAVED_MODEL), cases, expected)
            singles = {stem: encoder_graph(model, system, budget, batch=1) for budget, stem in enumerate(stems)}
            calibration = Probe.draw(config, sources.train, _CALIBRATION_REPORTS, probe.width).encoder_inputs
            devices = write_device_encoders(singles, reports, probe, station, staging, calibration)

        manifest = Manifest(
            architecture=config.architecture,
            users=model.users,
            user_antennas=system.user_antennas,
            ports=system.ports,
            antennas=system.array.antennas,
            beamforming=system.beamforming,
            layout=layout,
            crc=config.feedback.crc,
            encoders=tuple(f"{stem}.onnx" for stem in stems),
            base_station=_STATION,
            saved_model=None if light else _SAVED_MODEL,
            device_encoders=devices,
            data_scale=sources.scale,
            analog=fixed_analog(config),
            config=_portable(config),
            training={"tf_edn": __version__, "encoder_weights": _encoder_digest(model)}
            | _reference_figures(labels, reports, probe, station),
        )
        write_manifest(staging, manifest)
    return manifest


def _encoder_digest(model: EDN) -> str:
    return hashlib.sha256(b"".join(weights.tobytes() for weights in model.encoder.get_weights())).hexdigest()


def _reference_figures(labels: list[str], reports: list[np.ndarray], probe: Probe, station: Runner) -> dict[str, Any]:
    """How each budget does on held-out drops of the training data, for comparison with other data later."""
    figures: dict[str, Any] = {"held_out_drops": len(probe.channel), "sgcs": {}, "sum_rate": {}}
    for budget, label in enumerate(labels):
        outputs = station(probe.feeds(reports[budget], budget))
        figures["sgcs"][label] = round(sgcs(probe.channel, from_pairs(outputs["channel"])), 4)
        figures["sum_rate"][label] = round(probe.mean_rate(outputs), 2)
    return figures


def _portable(config: Config) -> dict[str, Any]:
    """The config without this machine's paths."""
    entries = config.model_dump(mode="json")
    entries["data"] |= {"path": config.data.path and Path(config.data.path).name, "dataset_dir": None}
    return entries
