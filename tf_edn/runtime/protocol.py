"""Tensors in the Open Inference Protocol's HTTP bodies: JSON, optionally followed by binary data."""

import json
import math
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from tf_edn import limits
from tf_edn.errors import InputError

JSON_LENGTH_HEADER = "Inference-Header-Content-Length"
DTYPES = {
    "BOOL": np.dtype(bool),
    "UINT8": np.dtype("u1"),
    "INT32": np.dtype("<i4"),
    "INT64": np.dtype("<i8"),
    "FP32": np.dtype("<f4"),
    "FP64": np.dtype("<f8"),
    "BYTES": np.dtype(object),
}
_DATATYPES = {dtype: name for name, dtype in DTYPES.items()}
_JSON_TYPES: dict[str, set[type]] = {"b": {bool}, "u": {int}, "i": {int}, "f": {int, float}}
# What common clients add by themselves. None of it bears on the answer.
_HINTS = ("content_type", "priority", "timeout", "model_name", "model_version")
# Lists, objects and quotation marks. Python needs some 80 bytes for each, where the request spends one or two.
_MOST_JSON_PARTS = 1 << 20
_VALUES_PER_PIECE = 1 << 14


@dataclass(frozen=True)
class InferRequest:
    id: str | None
    inputs: dict[str, np.ndarray]
    outputs: dict[str, bool]  # whether each is wanted as binary data
    parameters: dict[str, Any]


def parse_request(
    body: bytes, json_length: str | None, output_names: tuple[str, ...], parameter_names: Collection[str]
) -> InferRequest:
    """`json_length` is the header that says where the JSON ends, if binary data follows it."""
    try:
        end = len(body) if json_length is None else int(json_length)
    except ValueError:
        end = -1
    if not 0 <= end <= len(body):
        raise InputError(f"{JSON_LENGTH_HEADER} must be a length within the body's {len(body)} bytes")
    if sum(body.count(mark, 0, end) for mark in b'[{"') > _MOST_JSON_PARTS:
        raise InputError("the request has too many lists or strings: give each tensor as one flat list, or as binary")
    try:
        request = json.loads(body[:end])
    except (ValueError, RecursionError) as error:
        raise InputError(f"the request is not JSON: {error}") from None

    inputs: dict[str, np.ndarray] = {}
    for entry in _entry(request, "inputs", list):
        name = _entry(entry, "name", str)
        if name in inputs:
            raise InputError(f"input {name!r:.40} is given twice")
        _check_keys(entry, "entry of an input", ("name", "datatype", "shape", "data", "parameters"))
        size = _entry(_parameters(entry, "an input", "binary_data_size"), "binary_data_size", int, None)
        if size is not None and not 0 <= size <= len(body) - end:
            raise InputError(f"input {name!r:.40} declares {size} binary bytes, but {len(body) - end} are left")
        try:
            inputs[name] = _tensor(entry, None if size is None else body[end : end + size])
        except InputError as error:
            raise InputError(f"input {name!r:.40}: {error}") from None
        end += size or 0
    if end != len(body):
        raise InputError(f"the body ends with {len(body) - end} bytes that belong to no input")

    _check_keys(request, "entry of a request", ("id", "inputs", "outputs", "parameters"))
    for name in _entry(request, "parameters", dict, {}).keys() & {"weights", "bits", "analog"}:
        raise InputError(f"{name} is an input, not a parameter of the request")
    parameters = _parameters(request, "a request", *parameter_names, "binary_data_output")
    binary = _entry(parameters, "binary_data_output", bool, False)
    outputs = {}
    for entry in _entry(request, "outputs", list, []):
        outputs[_entry(entry, "name", str)] = _entry(
            _parameters(entry, "an output", "binary_data"), "binary_data", bool, binary
        )
        _check_keys(entry, "entry of an output", ("name", "parameters"))
    for name in outputs.keys() - output_names:
        raise InputError(f"there is no output {name!r:.40}: choose from {', '.join(output_names)}")
    outputs = outputs or dict.fromkeys(output_names, binary)
    return InferRequest(_entry(request, "id", str, None), inputs, outputs, parameters)


def response_bytes(request: InferRequest, tensors: dict[str, np.ndarray]) -> int:
    """The most that the outputs take in the body. A number in JSON has up to 24 characters, and a comma."""
    sizes = (tensors[name].nbytes if binary else 25 * tensors[name].size for name, binary in request.outputs.items())
    return sum(sizes) + 6 * len(request.id or "")


def format_response(
    request: InferRequest, tensors: dict[str, np.ndarray], model: dict[str, str], check: Callable[[], None]
) -> tuple[list[bytes], int | None]:
    """The body in pieces, and the length of its JSON if binary data follows it. `check` is called between pieces.

    In one call, `json` would take five times the text's memory, and keep every other thread waiting for seconds.
    """
    identity = {} if request.id is None else {"id": request.id}
    head, blocks = [_json(model | identity)[:-1] + b',"outputs":['], []
    for place, (name, binary) in enumerate(request.outputs.items()):
        values = tensors[name].ravel()
        entry = {"name": name, "datatype": _DATATYPES[values.dtype], "shape": tensors[name].shape}
        head.append(b"," * (place > 0) + _json(entry)[:-1])
        if binary:
            blocks.append(values.tobytes())
            head.append(b',"parameters":{"binary_data_size":%d}}' % values.nbytes)
            continue
        head.append(b',"data":[')
        for at in range(0, values.size, _VALUES_PER_PIECE):
            check()
            head.append(b"," * (at > 0) + _json(values[at : at + _VALUES_PER_PIECE].tolist())[1:-1])
        head.append(b"]}")
    head.append(b"]}")
    return head + blocks, sum(map(len, head)) if blocks else None


def _json(value: object) -> bytes:
    return json.dumps(value, separators=(",", ":")).encode()


def _parameters(mapping: object, owner: str, *known: str) -> dict[str, Any]:
    parameters = _entry(mapping, "parameters", dict, {})
    _check_keys(parameters, f"parameter of {owner}", known)
    for name in known:
        if isinstance(parameters.get(name), list | dict):
            raise InputError(f"the parameter {name!r} must be a string, a number or a boolean")
    return {name: parameters[name] for name in known if name in parameters}


def _check_keys(mapping: dict[str, Any], kind: str, known: tuple[str, ...]) -> None:
    for key in mapping.keys() - {*known, *_HINTS}:
        raise InputError(f"{key!r:.40} is no {kind}: choose from {', '.join(known)}")


def _entry(mapping: object, key: str, kind: type, default: Any = ...) -> Any:
    if not isinstance(mapping, dict):
        raise InputError(f"expected a JSON object with {key!r}: got {type(mapping).__name__}")
    value = mapping.get(key)
    if value is None and default is not ...:
        return default
    if type(value) is not kind:
        raise InputError(f"{key!r} must be of type {kind.__name__}: got {type(value).__name__}")
    return value


def _tensor(entry: dict[str, Any], binary: bytes | None) -> np.ndarray:
    datatype, shape = _entry(entry, "datatype", str), _entry(entry, "shape", list)
    if datatype not in DTYPES:
        raise InputError(f"datatype must be one of {', '.join(DTYPES)}: got {datatype!r:.40}")
    if len(shape) > 4 or not all(type(size) is int and 0 < size < 1 << 31 for size in shape):
        raise InputError("shape must be at most four positive integers")
    count, dtype = math.prod(shape), DTYPES[datatype]
    if datatype == "BYTES":
        if binary is None:
            raise InputError("JSON strings cannot hold arbitrary bytes: send BYTES as binary data, or use UINT8")
        values = _byte_strings(binary, count)
    elif binary is None:
        values = _numbers(_entry(entry, "data", list), dtype)
    elif len(binary) == count * dtype.itemsize:
        values = np.frombuffer(binary, dtype)
    else:
        raise InputError(f"shape {shape} needs {count * dtype.itemsize} bytes: got {len(binary)}")
    if values.size != count:
        raise InputError(f"shape {shape} needs {count} values: got {values.size}")
    return values.reshape(shape)


def _numbers(data: list[Any], dtype: np.dtype) -> np.ndarray:
    # Flattened by hand: NumPy would turn a mixed list into strings, each as long as the longest.
    while data and all(type(row) is list for row in data):
        data = [value for row in data for value in row]
    if not set(map(type, data)) <= _JSON_TYPES[dtype.kind]:
        raise InputError(f"data must hold {_DATATYPES[dtype]} values only")
    try:
        with np.errstate(over="ignore"):
            return np.array(data, dtype)
    except OverflowError:
        raise InputError(f"data holds a value outside the range of {_DATATYPES[dtype]}") from None


def _byte_strings(binary: bytes, count: int) -> np.ndarray:
    """Each element is its length, as four little-endian bytes, and then its content."""
    if count > limits.MAX_BATCH * limits.MAX_USERS:
        raise InputError(f"{count} elements are more than any batch may hold")
    elements: list[bytes] = []
    end = 0
    while end < len(binary) and len(elements) < count:
        start = end + 4
        end = start + int.from_bytes(binary[end:start], "little")
        elements.append(binary[start:end])
    if end != len(binary):
        raise InputError("the elements' lengths do not add up to binary_data_size")
    return np.array(elements, object)
