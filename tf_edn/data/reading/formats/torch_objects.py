"""What a `torch.save` pickle describes, as variables: tensors and NumPy arrays, within lists and dictionaries."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np

from tf_edn.data.reading.formats.inert_pickle import PERSISTENT, Call, Name
from tf_edn.data.reading.variable import HARMLESS_BYTES, Block, DamageError, Variable

# Each of torch's types that NumPy has, with the name of its storage class if it has one.
_TYPES = {
    **{"float16": "Half", "float32": "Float", "float64": "Double"},
    **{"complex64": "ComplexFloat", "complex128": "ComplexDouble", "bool": "Bool"},
    **{"int8": "Char", "int16": "Short", "int32": "Int", "int64": "Long"},
    **{"uint8": "Byte", "uint16": "", "uint32": "", "uint64": ""},
}
# The others: as they are stored, and as they are handed on.
_WIDENED = {"bfloat16": ("u2", "f4"), "complex32": ("u4", "c8")}
_STORAGES = {f"{storage}Storage": name for name, storage in _TYPES.items() if storage} | {"BFloat16Storage": "bfloat16"}
_QUANTISED_BYTES = {"QInt32Storage": 4}
_TENSOR = re.compile(r"torch\._utils\._rebuild_tensor(_v2|_v3)?")
_NUMPY = re.compile(r"numpy\._?core\.(multiarray\._reconstruct|numeric\._frombuffer)")
_NUMBER_TYPE = re.compile(r"[<>|][fiuc]\d+")
_MAX_WRAPPERS = 4


def storage_item_bytes(references: list[Call]) -> dict[str, int]:
    """The bytes of one value in each storage, by its key."""
    storages = [_storage(reference) for reference in references if _first(reference.arguments) == "storage"]
    return {
        key: _types(_STORAGES[kind])[0].itemsize if kind in _STORAGES else _QUANTISED_BYTES.get(kind, 1)
        for kind, key in storages
    }


@dataclass(frozen=True)
class Objects:
    storage: Callable[[str], np.ndarray]  # the bytes of a storage, by its key
    byte_order: Literal["<", ">"]

    def variables(self, root: Any) -> list[Variable]:
        """A dictionary's entries, or else the one object under the name "array"."""
        found = self._variable("array", root)
        return [found] if found.fields is None else [field() for field in found.fields.values()]

    def _variable(self, name: str, value: Any) -> Variable:
        value = _unwrapped(value)
        if isinstance(value, list | tuple):
            return Variable(name, (len(value),), cell=lambda number: self._variable(name, value[number]))
        if not isinstance(value, Call):
            return Variable(name, holds=f"a Python {type(value).__name__.lower()}")
        if _TENSOR.fullmatch(value.maker):
            return self._tensor(name, value)
        if _NUMPY.fullmatch(value.maker):
            return _numpy_array(name, value)
        # An object's attributes read as a dictionary does, which opens a TensorDataset.
        items = value.state.items if value.items is None and isinstance(value.state, Call) else value.items
        if items is None:
            return Variable(name, holds=f"a pickled {value.maker[:100]!r}, which is never loaded")
        named = ((str(key), item) for key, item in zip(items[::2], items[1::2], strict=True) if type(key) in (str, int))
        return Variable(name, fields={key: partial(self._variable, key, item) for key, item in named})

    def _tensor(self, name: str, call: Call) -> Variable:
        if not isinstance(call.arguments, tuple) or len(call.arguments) < 4:
            raise _damaged(name, "is not described in full")
        reference, offset, shape, strides, *rest = call.arguments
        kind, key = _storage(reference)
        type_name = _STORAGES.get(kind, kind)
        if call.maker.endswith("v3") and len(rest) > 2 and isinstance(rest[2], Name):
            type_name = rest.pop(2).text.removeprefix("torch.")
        if type_name not in _TYPES and type_name not in _WIDENED:
            return Variable(name, holds=f"a tensor of {type_name[:100]!r}")
        if not (_are_counts(shape) and _are_counts(strides) and _are_counts((offset,)) and len(shape) == len(strides)):
            raise _damaged(name, "has no valid shape")
        stored, dtype = _types(type_name)
        span = 1 + sum((size - 1) * stride for size, stride in zip(shape, strides, strict=True))
        # torch only flags a conjugate or a negation, and applies it when the values are used.
        marks = (rest[2].items or []) if len(rest) > 2 and isinstance(rest[2], Call) else []
        flags = [flag for flag, is_set in zip(marks[::2], marks[1::2], strict=True) if is_set is True]

        def read(block: Block) -> np.ndarray:
            data = self.storage(key)[offset * stored.itemsize :]
            if span * stored.itemsize > len(data):
                raise _damaged(name, f"of shape {list(shape)} needs more values than are stored")
            if math.prod(shape) > max(span, HARMLESS_BYTES // dtype.itemsize):
                raise _damaged(name, f"repeats {span:,} values to fill {list(shape)} (or save it .contiguous())")
            steps = [stride * stored.itemsize for stride in strides]
            values = np.ndarray(shape, stored.newbyteorder(self.byte_order), data, 0, steps)[block]
            values = _widened(values, type_name)
            values = values.conj() if "conj" in flags else values
            return -values if "neg" in flags else values

        return Variable(name, shape, dtype, read, column_major=len(shape) > 1 and strides[0] < strides[-1])


def _unwrapped(value: Any) -> Any:
    """The tensor within a Parameter, or within a tensor that has attributes or a class of its own."""
    for _ in range(_MAX_WRAPPERS):
        if not isinstance(value, Call) or not isinstance(value.arguments, tuple):
            break
        match value.maker, value.arguments:
            case "torch._utils._rebuild_parameter" | "torch._utils._rebuild_parameter_with_state", (inner, *_):
                value = inner
            case "torch._tensor._rebuild_from_type_v2" | "torch._tensor._rebuild_from_type", (
                Name(maker),
                _,
                inner,
                *_,
            ):
                value = Call(maker, inner)
    return value


def _storage(reference: Any) -> tuple[str, str]:
    """The name of its class, and its key."""
    match reference:
        case Call(maker, ("storage", Name(kind), str(key), _, _) | ("storage", Name(kind), str(key), _, _, None)):
            if maker == PERSISTENT:
                return kind.rpartition(".")[2], key
    raise DamageError("it is damaged, or older than torch 0.4: a tensor does not name its storage")


def _types(name: str) -> tuple[np.dtype, np.dtype]:
    stored, widened = _WIDENED.get(name, (name, name))
    return np.dtype(stored), np.dtype(widened)


def _widened(values: np.ndarray, type_name: str) -> np.ndarray:
    if type_name == "bfloat16":
        return (values.astype(np.uint32) << 16).view(np.float32)
    if type_name == "complex32":
        halves = np.ascontiguousarray(values)[..., None].view(values.dtype.str[0] + "f2")
        return halves.astype(np.float32).view(np.complex64).reshape(values.shape)
    return values


def _numpy_array(name: str, call: Call) -> Variable:
    match call.state if call.maker.endswith("reconstruct") else call.arguments:
        case (_, shape, Call() as kind, bool(column_major), data):
            pass
        case (data, Call() as kind, shape, "C" | "F" as order):
            column_major = order == "F"
        case _:
            return Variable(name, holds="a NumPy array in a form that is not read")
    match kind:
        case Call("numpy.dtype", (str(code), *_), (_, str(order), *_)) if _NUMBER_TYPE.fullmatch(order + code):
            dtype = np.dtype(order + code)
        case _:
            return Variable(name, holds="a NumPy array that is not numeric")
    match data:
        case Call("_codecs.encode", (str(text), "latin1")):
            data = text.encode("latin-1")  # pickle's protocol 2 has no bytes
    if not _are_counts(shape) or 0 in shape:
        return Variable(name, holds="an empty array")
    if not isinstance(data, bytes | bytearray) or len(data) != math.prod(shape) * dtype.itemsize:
        raise _damaged(name, f"does not have the values of its shape {list(shape)}")
    array = np.frombuffer(data, dtype).reshape(shape, order="F" if column_major else "C")
    return Variable.of(name, array)


def _are_counts(values: Any) -> bool:
    return type(values) is tuple and len(values) <= 32 and all(type(at) is int and 0 <= at < 1 << 62 for at in values)


def _first(values: Any) -> Any:
    return values[0] if isinstance(values, tuple) and values else None


def _damaged(name: str, fault: str) -> DamageError:
    return DamageError(f"it is damaged: the array {name[:100]!r} {fault}")
