"""A bundle's test vectors, and checking a runtime against them. export/format.md specifies the file."""

import io
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from tf_edn.errors import InputError
from tf_edn.runtime.bundle import Bundle
from tf_edn.runtime.manifest import Manifest, signature_name
from tf_edn.runtime.runners import Arrays, Runner, onnx_runner, saved_model_runners, tflite_runner

NEAR_TIE = -1  # fills the row of a channel whose report depends on rounding
# A processor unlike the exporting one may still meet a tie. A faulty kernel spoils nearly every report.
LEAST_EQUAL_REPORTS = 0.75
EQUAL_OUTPUT = 1e-2  # in the median drop, relative to the output's norm


@dataclass(frozen=True)
class Finding:
    file: str
    passed: bool | None  # None if it could not be checked
    detail: str


def verify(bundle: Bundle) -> Iterator[Finding]:
    """Run each of a bundle's graphs on its test vectors, in the runtimes that are installed here."""
    manifest, vectors = bundle.manifest, _read(bundle)
    check_encoder, check_station = partial(_check_encoder, vectors), partial(_check_station, vectors)
    checks = [(name, onnx_runner, check_encoder) for name in manifest.encoders]
    checks += [(name, onnx_runner, check_station) for name in manifest.station_files]
    devices = [name for variant in manifest.device_encoders.values() for name in variant.files]
    for name, load, check in checks + [(name, tflite_runner, check_encoder) for name in devices]:
        try:
            yield Finding(name, *check(name, load(bundle.path / name)))
        except Exception as error:  # each runtime has errors of its own
            yield _failure(name, error)
    if manifest.saved_model is not None:
        try:
            signatures = saved_model_runners(bundle.path / manifest.saved_model)
            for signature, name in signature_files(manifest).items():
                yield Finding(f"{manifest.saved_model}/ {signature}", *check_station(name, signatures[signature]))
        except Exception as error:
            yield _failure(f"{manifest.saved_model}/", error)


def signature_files(manifest: Manifest) -> dict[str, str]:
    """Each ONNX base station, by the name of the SavedModel's signature that computes the same."""
    files = {None: manifest.base_station} | manifest.schedulers
    signatures = {signature_name(limit): name for limit, name in files.items()} | {"decode": manifest.decoder}
    return {signature: name for signature, name in signatures.items() if name}


def relative_errors(values: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """‖values − expected‖ / ‖expected‖ for each entry of the first axis."""
    error, size = (np.linalg.norm(x.reshape(len(x), -1).astype(float), axis=-1) for x in (values - expected, expected))
    return error / np.maximum(size, 1e-6)


def _read(bundle: Bundle) -> Arrays:
    if bundle.manifest.vectors is None:
        raise InputError(f"{bundle.path} is from before test vectors: export its run again")
    try:
        with np.load(io.BytesIO(bundle.read(bundle.manifest.vectors))) as stored:
            return {
                name: value.astype(np.float32) if value.dtype.kind == "f" else value for name, value in stored.items()
            }
    except (ValueError, OSError, EOFError, TypeError, zipfile.BadZipFile) as error:
        raise InputError(f"cannot read {bundle.path / bundle.manifest.vectors}: {error}") from None


def _check_encoder(vectors: Arrays, name: str, encoder: Runner) -> tuple[bool | None, str]:
    expected = vectors[f"{name}/indices"]
    firm = expected[:, 0] != NEAR_TIE
    if not firm.any():
        return None, "each of its test reports is near a tie"
    equal = (encoder(vectors | {"channel": vectors["channel"][firm]})["indices"] == expected[firm]).all(axis=1)
    return bool(equal.mean() >= LEAST_EQUAL_REPORTS), f"{equal.sum()} of {len(equal)} reports are as stored"


def _check_station(vectors: Arrays, name: str, station: Runner) -> tuple[bool | None, str]:
    outputs = station(vectors)
    stored = [key for key in outputs if f"{name}/{key}" in vectors]
    error = np.max([np.median(relative_errors(outputs[key], vectors[f"{name}/{key}"])) for key in stored])
    return bool(error < EQUAL_OUTPUT), f"its outputs are off by {error:.1e}"


def _failure(name: str, error: Exception) -> Finding:
    if isinstance(error, ModuleNotFoundError) and error.name in ("ai_edge_litert", "tensorflow"):
        return Finding(name, None, f"{error.name.replace('_', '-')} is not installed")
    return Finding(name, False, " ".join(str(error).split()))
