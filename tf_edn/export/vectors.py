"""Making a bundle's test vectors. Their channels are white noise, so they give away none of the user's data."""

import zipfile
from pathlib import Path

import numpy as np

from tf_edn.channels.observe import complex_normal
from tf_edn.config.system import System
from tf_edn.export.graphs import field_counts
from tf_edn.export.probe import to_pairs
from tf_edn.feedback.layout import StagedLayout
from tf_edn.runtime.manifest import Manifest
from tf_edn.runtime.runners import Arrays, Runner, onnx_runner, tflite_runner
from tf_edn.runtime.slot import band_inputs, slot_inputs
from tf_edn.runtime.vectors import NEAR_TIE

VECTORS_FILE = "test_vectors.npz"
_MOST_CHANNELS, _LEAST_CHANNELS, _CHANNEL_VALUES = 24, 8, 40_000
_DROPS, _USERS = 3, 4
_ROUNDING = 1e-6  # ten times float32's


def write_vectors(
    folder: Path, manifest: Manifest, system: System, analog: np.ndarray | None, side: str | None = None
) -> None:
    """Record what the files of both ends, or of one `side`, compute. `analog` is complex [drops, antennas, N]."""
    rng = np.random.default_rng(0)
    count = int(np.clip(_CHANNEL_VALUES // np.prod(manifest.channel_shape), _LEAST_CHANNELS, _MOST_CHANNELS))
    amplitude = 10 ** (min(system.snr_db, 60) / 20)
    vectors = {"channel": to_pairs(amplitude * complex_normal(rng, (count, *manifest.channel_shape))).astype("<f2")}
    shared = (
        band_inputs(manifest.grid, manifest.layout.payload(manifest.layout.default))
        if isinstance(manifest.layout, StagedLayout)
        else {}
    )
    vectors |= shared
    channels = shared | {"channel": vectors["channel"].astype(np.float32)}

    reports = []
    for name in manifest.encoders:
        encoder = onnx_runner(folder / name)
        reports.append(encoder(channels)["indices"])
        vectors[f"{name}/indices"] = _mark_ties(reports[-1], encoder, channels, rng)
    for name in (name for variant in manifest.device_encoders.values() for name in variant.files):
        indices = tflite_runner(folder / name)(channels)["indices"]
        vectors[f"{name}/indices"] = _mark_ties(indices, tflite_runner(folder / name, xnnpack=False), channels, rng)

    if side == "user":
        _write(folder / VECTORS_FILE, vectors)
        return

    users = min(_USERS, system.users)
    if manifest.decoder is None:
        station = feeds = _station_inputs(manifest, reports, users, analog)
    else:
        each = [shared | {"fields": fields[None]} for fields in reports[0][:users]]
        states, order = list(map(onnx_runner(folder / manifest.decoder), each)), np.arange(users)
        station = feeds = each[0] | slot_inputs(states, manifest.grid, 1 + order % 3, order % 2 / 4, 0.1)
    for name in manifest.station_files:
        for output, values in onnx_runner(folder / name)(feeds).items():
            if output != "channel" or name == manifest.base_station:
                stored = values.astype("<f2" if 1e-2 < np.abs(values).max() < 6e4 else "<f4")
                station = station | {f"{name}/{output}": stored}
    _write(folder / VECTORS_FILE, station if side else vectors | station)


def _mark_ties(indices: np.ndarray, encoder: Runner, feeds: Arrays, rng: np.random.Generator) -> np.ndarray:
    """`indices` [count, fields], less those that change when the channel is rounded another way."""
    nudged = feeds["channel"] * (1 + _ROUNDING * rng.standard_normal(feeds["channel"].shape, np.float32))
    firm = (encoder(feeds | {"channel": nudged})["indices"] == indices).all(axis=1, keepdims=True)
    return np.where(firm, indices, NEAR_TIE).astype(np.int32)


def _station_inputs(manifest: Manifest, reports: list[np.ndarray], users: int, analog: np.ndarray | None) -> Arrays:
    shape, width = (_DROPS, manifest.users or users), max(field_counts(manifest.layout))
    padded = np.stack([np.pad(indices, [(0, 0), (0, width - indices.shape[1])]) for indices in reports])
    order = np.arange(np.prod(shape)).reshape(shape)
    budget = (order % len(reports)).astype(np.int32)
    feeds = {"indices": padded[budget, order % padded.shape[1]], "budget": budget, "served": np.ones(shape, np.float32)}
    if manifest.schedulers:
        feeds["weights"] = (1 + order % 3).astype(np.float32)
    return feeds if analog is None else feeds | {"analog": to_pairs(analog[:_DROPS])}


def _write(path: Path, arrays: Arrays) -> None:
    with zipfile.ZipFile(path, "w") as archive:
        for name, values in arrays.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w") as entry:
                np.save(entry, values)
