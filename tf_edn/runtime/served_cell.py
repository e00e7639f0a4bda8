"""A cell of moving users as four models of the Open Inference Protocol, one for each of its calls."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from time import monotonic
from typing import Any

import numpy as np

from tf_edn import limits
from tf_edn.errors import InputError, naming
from tf_edn.runtime.load import unavailable
from tf_edn.runtime.served_model import ServedModel, Spec, Tensors, check_inputs, describe

Name = str | int
_MOST_NAME_BYTES = 64
_USERS: Spec = ("users", "INT64", [-1])


class ServedCell:
    """It keeps at most `max_users`, and forgets one that has had no `request` for `idle_seconds` of the server's time.

    A call takes its users in order, so an error about one leaves those before it done.
    """

    def __init__(self, model: ServedModel, bits: float, max_users: int, idle_seconds: float) -> None:
        self.model, self._cell, self._lock = model, model.station.cell(bits=bits), threading.Lock()
        self._max_users, self._idle_seconds = max_users, idle_seconds
        self._heard: dict[Name, float] = {}  # the longest silent first
        self.properties = {"bits": bits, "max_users": max_users, "idle_seconds": idle_seconds}

        asked: list[Spec] = [("bits", "INT32", [-1]), ("requests", "UINT8", [-1, 2])]
        reports: list[Spec] = [("reports", "UINT8", [-1, -1]), ("lengths", "INT32", [-1])]
        slot = [(name, datatype, shape[1:]) for name, datatype, shape in model.output_specs]
        self.calls = {
            "request": _Call(self, self._request, [], ("time",), asked),
            "receive": _Call(self, self._receive, reports, ("time",), []),
            "precode": _Call(self, self._precode, [("weights", "FP32", [-1])], ("time", "power_limit", "outage"), slot),
            "forget": _Call(self, self._forget, [], (), []),
        }

    def run(self, method: Callable[..., Tensors], *arguments: Any, **options: Any) -> Tensors:
        with self._lock:
            oldest = monotonic() - self._idle_seconds
            while self._heard and next(iter(self._heard.values())) < oldest:
                self._forget([next(iter(self._heard))], {})
            return method(*arguments, **options)

    def _request(self, names: list[Name], _: Tensors, time: float) -> Tensors:
        if len(self._heard) + sum(name not in self._heard for name in names) > self._max_users:
            raise unavailable(f"the cell keeps {self._max_users} users, the server's max-users: forget some")
        bits, packed = np.zeros(len(names), np.int32), np.zeros((len(names), 2), np.uint8)
        for place, name in enumerate(names):
            with naming(f"user {name!r}"):
                request = self._cell.request(name, time=time)
            self._heard.pop(name, None)
            self._heard[name] = monotonic()
            if request is not None:
                bits[place], packed[place] = request.bits, list(bytes(request))
        return {"bits": bits, "requests": packed}

    def _receive(self, names: list[Name], inputs: Tensors, time: float) -> Tensors:
        reports = self.model.reports(inputs)
        if reports.shape != (len(names),):
            raise InputError(f"there must be one report for each of the {len(names)} users: got {list(reports.shape)}")
        for name, report in zip(names, reports, strict=True):
            with naming(f"user {name!r}"):
                self._cell.receive(name, report, time=time)
        return {}

    def _precode(self, names: list[Name], inputs: Tensors, **options: Any) -> Tensors:
        return self.model.tensors(self._cell.precode(names, weights=inputs.get("weights"), **options))

    def _forget(self, names: list[Name], _: Tensors) -> Tensors:
        for name in names:
            self._cell.forget(name)
            self._heard.pop(name, None)
        return {}


@dataclass
class _Call:
    cell: ServedCell
    method: Callable[..., Tensors]
    inputs: list[Spec]  # beside the users
    options: tuple[str, ...]
    output_specs: list[Spec]

    def __post_init__(self) -> None:
        self.parameters = (*self.options, "codec_id", "band")
        self.outputs = tuple(name for name, _, _ in self.output_specs)

    def metadata(self) -> dict[str, Any]:
        return describe([_USERS, *self.inputs], self.output_specs, self.cell.model.properties | self.cell.properties)

    def infer(self, inputs: Tensors, parameters: dict[str, Any], check: Callable[[], None] = lambda: None) -> Tensors:
        self.cell.model.check_codec(parameters)
        check_inputs(inputs, [name for name, _, _ in (_USERS, *self.inputs)])
        if "time" in self.options and "time" not in parameters:
            raise InputError("the parameter 'time' is missing: give it in seconds")
        options = {name: parameters[name] for name in self.options if name in parameters}
        return self.cell.run(self.method, _names(inputs["users"]), inputs, **options)


def _names(users: np.ndarray) -> list[Name]:
    if users.ndim != 1 or len(users) > limits.MAX_USERS:
        raise InputError(f"users must be a list of up to {limits.MAX_USERS} names: got shape {list(users.shape)}")
    if users.dtype == object and max(map(len, users)) > _MOST_NAME_BYTES:
        raise InputError(f"a user's name may have {_MOST_NAME_BYTES} bytes")
    names = [name.decode(errors="surrogateescape") if isinstance(name, bytes) else name for name in users.tolist()]
    if len(set(names)) < len(names):
        raise InputError("a user is named twice")
    return names
