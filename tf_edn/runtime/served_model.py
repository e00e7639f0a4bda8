"""The base station as a model of the Open Inference Protocol: named tensors in, named tensors out."""

import json
import math
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

import numpy as np

from tf_edn import limits
from tf_edn.errors import InputError, naming
from tf_edn.runtime.bundle import Bundle
from tf_edn.runtime.graph import USERS_PER_RUN
from tf_edn.runtime.station import BaseStation, Decoded

# The NumPy kinds that each input may have, and the datatypes that they stand for.
_INPUTS = {
    "reports": ("uO", "UINT8 or BYTES"),
    "lengths": ("iu", "INT32"),
    "bits": ("iu", "INT32"),
    "analog": ("f", "FP32"),
    "weights": ("fiu", "FP32"),
}
# The axes that an input has when it differs from drop to drop.
_BY_DROP = {"bits": 2, "weights": 2, "analog": 3}


class ServedModel:
    """`reports` may leave out the drop axis, and the outputs then do too."""

    def __init__(
        self, bundle: Bundle, threads: int = 1, max_batch: int = limits.MAX_BATCH, checksum: bool = False
    ) -> None:
        self._manifest = bundle.manifest
        self._station = BaseStation(bundle, threads, checksum=checksum)
        self._max_batch, self._checksum = max_batch, checksum
        subbands = bundle.manifest.band_axis(bundle.manifest.grid.subbands)
        self._subband_axis, self._antennas = subbands, bundle.manifest.channel_shape[-2:]
        self.parameters = ("power_limit", "codec_id")
        self.outputs = ("precoder", "served", "channel", *["rates"] * self._station.schedules)

    def metadata(self) -> dict[str, Any]:
        users = self._station.users or -1
        rx, tx = self._antennas
        inputs = [("reports", "UINT8", [-1, users, -1]), ("lengths", "INT32", [-1, users])]
        if self._station.budgets:
            inputs.append(("bits", "INT32", [-1, users]))
        if self._manifest.hybrid:
            inputs.append(("analog", "FP32", [-1, self._manifest.antennas, tx, 2]))
        outputs = [
            ("precoder", "FP32", [-1, *self._subband_axis, users, tx, rx, 2]),
            ("served", "BOOL", [-1, users]),
            ("channel", "FP32", [-1, *self._subband_axis, users, rx, tx, 2]),
        ]
        if self._station.schedules:
            inputs.append(("weights", "FP32", [-1, users]))
            outputs.append(("rates", "FP32", [-1, users]))
        parameters = {
            "budgets": self._station.budgets,
            "default_bits": self._station.default_bits,
            "codec_id": self._station.codec_id,
            "checksum": self._checksum,
            "max_batch": self._max_batch,
            "power_limits": self._station.power_limits,
        }
        if (band := self._station.band) is not None:
            parameters |= {"samples": band.samples, "subbands": band.subbands}
        return {
            "platform": "onnx_onnxv1",
            "inputs": [{"name": name, "datatype": kind, "shape": shape} for name, kind, shape in inputs],
            "outputs": [{"name": name, "datatype": kind, "shape": shape} for name, kind, shape in outputs],
            # The protocol's properties are strings.
            "properties": {name: json.dumps(value) for name, value in parameters.items()},
            "parameters": parameters,
        }

    def infer(
        self, inputs: dict[str, np.ndarray], parameters: dict[str, Any], check: Callable[[], None] = lambda: None
    ) -> dict[str, np.ndarray]:
        """A batch is computed a few drops at a time, and `check` may raise in between to abandon it."""
        if (theirs := parameters.get("codec_id", self._station.codec_id)) != self._station.codec_id:
            raise InputError(
                f"the reports are of codec {theirs!r:.40}, and this server's is {self._station.codec_id!r}"
            )
        for name, tensor in inputs.items():
            if name not in _INPUTS:
                hint = (
                    "it is a parameter of the request" if name == "power_limit" else f"choose from {', '.join(_INPUTS)}"
                )
                raise InputError(f"there is no input {name!r:.40}: {hint}")
            if tensor.dtype.kind not in _INPUTS[name][0]:
                raise InputError(f"{name} must have datatype {_INPUTS[name][1]}")
        if "reports" not in inputs:
            raise InputError("the input 'reports' is missing")
        reports = self._reports(inputs["reports"], inputs.get("lengths"))
        given: dict[str, Any] = {name: inputs[name] for name in ("bits", "weights") if name in inputs}
        if "bits" in given and given["bits"].size == 1:
            given["bits"] = given["bits"].item()
        if "analog" in inputs:
            given["analog"] = _complex(inputs["analog"])
        given["power_limit"] = parameters.get("power_limit", "total")
        if reports.ndim == 1:
            return self._tensors(self._station.decode(reports.tolist(), **given))

        by_drop = {name: given[name] for name, axes in _BY_DROP.items() if np.ndim(given.get(name)) == axes}
        for name, tensor in by_drop.items():
            if len(tensor) != len(reports):
                raise InputError(f"{name} has {len(tensor)} drops, and reports has {len(reports)}")
        step, parts = USERS_PER_RUN // (reports.shape[1] * math.prod(self._subband_axis)) or 1, []
        for at in range(0, len(reports), step):
            check()
            own = {name: tensor[at : at + step] for name, tensor in by_drop.items()}
            with naming(f"counting from drop {at}") if at else nullcontext():
                parts.append(self._tensors(self._station.decode_batch(reports[at : at + step].tolist(), **given | own)))
        return {name: np.concatenate([part[name] for part in parts]) for name in self.outputs}

    def _tensors(self, result: Decoded) -> dict[str, np.ndarray]:
        arrays = {name: getattr(result, name) for name in self.outputs}
        return {name: x[..., None].view(np.float32) if np.iscomplexobj(x) else x for name, x in arrays.items()}

    def _reports(self, tensor: np.ndarray, lengths: np.ndarray | None) -> np.ndarray:
        """Objects [K] or [drops, K]: bytes, or None where a report is empty."""
        strings = tensor.dtype == object
        shape = tensor.shape if strings else tensor.shape[:-1]
        if len(shape) not in (1, 2):
            raise InputError(f"reports must be UINT8 [drops, K, bytes] or BYTES [drops, K]: got shape {tensor.shape}")
        if len(shape) == 2 and shape[0] > self._max_batch:
            raise InputError(f"a request may hold {self._max_batch} drops, the server's max-batch: got {shape[0]}")
        most = limits.MAX_RESPONSE_VALUES // (2 * math.prod(self._subband_axis + self._antennas))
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


def _complex(pairs: np.ndarray) -> np.ndarray:
    if pairs.shape[-1:] != (2,):
        raise InputError(f"analog must end in an axis of 2, real and imaginary: got shape {list(pairs.shape)}")
    return pairs.astype(np.float64).view(np.complex128)[..., 0]
