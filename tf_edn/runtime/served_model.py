"""The base station as a model of the Open Inference Protocol: named tensors in, named tensors out."""

import json
import math
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any, Protocol

import numpy as np

from tf_edn import limits
from tf_edn.band import parse_nr_band
from tf_edn.errors import InputError, naming
from tf_edn.runtime.bundle import Bundle
from tf_edn.runtime.graph import USERS_PER_RUN
from tf_edn.runtime.protocol import DTYPES
from tf_edn.runtime.station import BaseStation, Decoded

Tensors = dict[str, np.ndarray]
Spec = tuple[str, str, list[int]]  # a tensor's name, datatype and shape, with -1 for a free axis

# The NumPy kinds that each input may have, and the datatypes that they stand for.
_KINDS = {
    "reports": ("uO", "UINT8 or BYTES"),
    "lengths": ("iu", "INT32"),
    "bits": ("iu", "INT32"),
    "analog": ("f", "FP32"),
    "weights": ("fiu", "FP32"),
    "users": ("iO", "INT64 or BYTES"),
}
# The axes that an input has when it differs from drop to drop.
_BY_DROP = {"bits": 2, "weights": 2, "analog": 3}


class Model(Protocol):
    """What the server needs of each of its models."""

    outputs: tuple[str, ...]
    parameters: tuple[str, ...]

    def metadata(self) -> dict[str, Any]: ...

    def infer(self, inputs: Tensors, parameters: dict[str, Any], check: Callable[[], None]) -> Tensors: ...


class ServedModel:
    """`reports` may leave out the drop axis, and the outputs then do too."""

    parameters: tuple[str, ...] = ("power_limit", "outage", "codec_id", "band")

    def __init__(
        self, bundle: Bundle, threads: int = 1, max_batch: int = limits.MAX_BATCH, checksum: bool = False
    ) -> None:
        self.station = station = BaseStation(bundle, threads, checksum=checksum)
        manifest, users, (rx, tx) = bundle.manifest, station.users or -1, station.channel_shape[-2:]
        subbands = manifest.band_axis(manifest.grid.subbands)
        self._max_batch, self._subbands = max_batch, manifest.grid.subbands

        self._input_specs: list[Spec] = [("reports", "UINT8", [-1, users, -1]), ("lengths", "INT32", [-1, users])]
        self.output_specs: list[Spec] = [
            ("precoder", "FP32", [-1, *subbands, users, tx, rx, 2]),
            ("served", "BOOL", [-1, users]),
            ("channel", "FP32", [-1, *subbands, users, rx, tx, 2]),
        ]
        if station.budgets:
            self._input_specs.append(("bits", "INT32", [-1, users]))
        if manifest.hybrid:
            self._input_specs.append(("analog", "FP32", [-1, manifest.antennas, tx, 2]))
        if station.schedules:
            self._input_specs.append(("weights", "FP32", [-1, users]))
            self.output_specs.append(("rates", "FP32", [-1, users]))
        if manifest.any_band:
            self.output_specs += [("sinr", "FP32", [-1, *subbands, users, rx]), ("rank", "INT32", [-1, users])]
        self.outputs = tuple(name for name, _, _ in self.output_specs)
        self.properties: dict[str, Any] = {
            "budgets": station.budgets,
            "default_bits": station.default_bits,
            "codec_id": station.codec_id,
            "checksum": checksum,
            "max_batch": max_batch,
            "power_limits": station.power_limits,
        }
        if (band := station.band) is not None:
            self.properties |= {"samples": band.samples, "subbands": band.subbands, "edges": band.edges}

    def metadata(self) -> dict[str, Any]:
        return describe(self._input_specs, self.output_specs, self.properties)

    def check_codec(self, parameters: dict[str, Any]) -> None:
        """Reports name neither their codec nor their band, but a client may."""
        if (theirs := parameters.get("codec_id", self.station.codec_id)) != self.station.codec_id:
            raise InputError(f"the reports are of codec {theirs!r:.40}, and this server's is {self.station.codec_id!r}")
        if "band" in parameters and (band := parse_nr_band(str(parameters["band"]))) != self.station.band:
            raise InputError(f"the reports are of {band}, and this server's is {self.station.band or 'narrowband'}")

    def infer(self, inputs: Tensors, parameters: dict[str, Any], check: Callable[[], None] = lambda: None) -> Tensors:
        """A batch is computed a few drops at a time, and `check` may raise in between to abandon it."""
        self.check_codec(parameters)
        check_inputs(inputs, ["reports", "lengths", "bits", "analog", "weights"])
        reports = self.reports(inputs)
        given: dict[str, Any] = {name: inputs[name] for name in ("bits", "weights") if name in inputs}
        if "bits" in given and given["bits"].size == 1:
            given["bits"] = given["bits"].item()
        if "analog" in inputs:
            given["analog"] = _complex(inputs["analog"])
        given |= {name: parameters[name] for name in ("power_limit", "outage") if name in parameters}
        if reports.ndim == 1:
            return self.tensors(self.station.decode(reports.tolist(), **given))

        by_drop = {name: given[name] for name, axes in _BY_DROP.items() if np.ndim(given.get(name, 0)) == axes}
        for name, tensor in by_drop.items():
            if len(tensor) != len(reports):
                raise InputError(f"{name} has {len(tensor)} drops, and reports has {len(reports)}")
        step, parts = USERS_PER_RUN // (reports.shape[1] * self._subbands) or 1, []
        for at in range(0, len(reports), step):
            check()
            own = {name: tensor[at : at + step] for name, tensor in by_drop.items()}
            with naming(f"counting from drop {at}") if at else nullcontext():
                parts.append(self.tensors(self.station.decode_batch(reports[at : at + step].tolist(), **given | own)))
        return {name: np.concatenate([part[name] for part in parts]) for name in self.outputs}

    def tensors(self, result: Decoded) -> Tensors:
        """The outputs in their declared datatypes, with complex values as pairs."""
        arrays = {name: (getattr(result, name), DTYPES[datatype]) for name, datatype, _ in self.output_specs}
        return {
            name: x[..., None].view(dtype) if np.iscomplexobj(x) else x.astype(dtype, copy=False)
            for name, (x, dtype) in arrays.items()
        }

    def reports(self, inputs: Tensors) -> np.ndarray:
        """Objects [K] or [drops, K]: bytes, or None where a report is empty."""
        if "reports" not in inputs:
            raise InputError("the input 'reports' is missing")
        tensor, lengths = inputs["reports"], inputs.get("lengths")
        strings = tensor.dtype == object
        shape = tensor.shape if strings else tensor.shape[:-1]
        if len(shape) not in (1, 2):
            raise InputError(f"reports must be UINT8 [drops, K, bytes] or BYTES [drops, K]: got shape {tensor.shape}")
        if len(shape) == 2 and shape[0] > self._max_batch:
            raise InputError(f"a request may hold {self._max_batch} drops, the server's max-batch: got {shape[0]}")
        most = limits.MAX_RESPONSE_VALUES // (2 * self._subbands * math.prod(self.station.channel_shape[-2:]))
        if math.prod(shape) > most:
            raise InputError(f"a request may hold {most} reports in all: got {math.prod(shape)}")

        if strings:
            if lengths is not None:
                raise InputError("lengths goes with UINT8 reports only, as BYTES elements carry their own")
            reports = list(tensor.flat)
        else:
            width = tensor.shape[-1]
            if lengths is None:
                lengths = np.full(shape, width)
            elif lengths.shape != shape or lengths.min() < 0 or lengths.max() > width:
                raise InputError(f"lengths must have shape {list(shape)} and values from 0 to {width}")
            rows = tensor.reshape(-1, width)
            reports = [row[:length].tobytes() for row, length in zip(rows, lengths.flat, strict=True)]
        return np.array([report or None for report in reports], object).reshape(shape)


def describe(inputs: list[Spec], outputs: list[Spec], properties: dict[str, Any]) -> dict[str, Any]:
    """A model's metadata."""
    return {
        "platform": "onnx_onnxv1",
        "inputs": [{"name": name, "datatype": kind, "shape": shape} for name, kind, shape in inputs],
        "outputs": [{"name": name, "datatype": kind, "shape": shape} for name, kind, shape in outputs],
        # The protocol's properties are strings.
        "properties": {name: json.dumps(value) for name, value in properties.items()},
        "parameters": properties,
    }


def check_inputs(inputs: Tensors, names: list[str]) -> None:
    """Each is one of `names`, the first of which is required, and has a datatype that it may have."""
    for name, tensor in inputs.items():
        if name not in names:
            misplaced = name in (*ServedModel.parameters, "time")
            hint = "it is a parameter of the request" if misplaced else f"choose from {', '.join(names)}"
            raise InputError(f"there is no input {name!r:.40}: {hint}")
        if tensor.dtype.kind not in _KINDS[name][0]:
            raise InputError(f"{name} must have datatype {_KINDS[name][1]}")
    if names[0] not in inputs:
        raise InputError(f"the input {names[0]!r} is missing")


def _complex(pairs: np.ndarray) -> np.ndarray:
    if pairs.shape[-1:] != (2,):
        raise InputError(f"analog must end in an axis of 2, real and imaginary: got shape {list(pairs.shape)}")
    return pairs.astype(np.float64).view(np.complex128)[..., 0]
