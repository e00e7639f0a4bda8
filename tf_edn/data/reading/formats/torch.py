"""The two containers of `torch.save`: a pickle that describes the tensors, and their bytes.

torch itself is hundreds of megabytes to install. Python's unpickler reads the description, with an inert stand-in for
each class or function that it names, so nothing in the file is imported or run.
"""

import functools
import io
import math
import pickle
import re
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, Literal, Self

import numpy as np

from tf_edn.data.reading.contents import Contents, Format
from tf_edn.data.reading.formats.numpy import open_zip
from tf_edn.data.reading.variable import EMPTY, HARMLESS_BYTES, Block, DamageError, Variable, check_loaded_size

_NAME = "torch.save"
_LEGACY_MAGIC = 0x1950A86A20F9469CFC6C.to_bytes(10, "little")
_ZIP_ENTRY = struct.Struct("<4s22xHH")  # the signature, and the lengths of the name and of the extra field
_ADVICE = "save the channels with numpy.save"
_CHECKED_AT_ONCE = 1 << 24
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


class _Inert(dict[Any, Any]):
    """An object as the pickle would have made it, `maker(*arguments)`, with its items and its state."""

    maker = ""
    arguments: tuple[Any, ...]
    state: Any = None
    __hash__ = object.__hash__  # type: ignore[assignment]

    def __new__(cls, *arguments: Any, **_: Any) -> Self:
        made = super().__new__(cls)
        made.arguments = arguments
        return made

    def __init__(self, *_: Any, **__: Any) -> None:
        pass

    def __setstate__(self, state: Any) -> None:
        self.state = state

    append = extend = add = __init__


class _Unpickler(pickle.Unpickler):
    def __init__(self, stream: IO[bytes]) -> None:
        super().__init__(stream, encoding="latin-1")
        self.storages: dict[str, str] = {}  # the name of each one's class, by its key

    def find_class(self, module: str, name: str) -> type[_Inert]:
        return type("Inert", (_Inert,), {"maker": f"{module}.{name}"})

    def persistent_load(self, reference: Any) -> tuple[str, str] | None:
        match reference:
            case ("storage", kind, str(key), _, _, *view) if not any(view):
                return self.storages.setdefault(key, kind.maker.rpartition(".")[2]), key
        return None


def _unpickle(stream: IO[bytes]) -> tuple[Any, dict[str, str]]:
    unpickler = _Unpickler(stream)
    try:
        return unpickler.load(), unpickler.storages
    except (pickle.UnpicklingError, AttributeError, EOFError) as error:
        raise DamageError(f"it is truncated or damaged: its pickle is not valid ({ascii(str(error)[:100])})") from None


def _is_zip(head: bytes) -> bool:
    if len(head) < _ZIP_ENTRY.size:
        return False
    signature, name_length, _ = _ZIP_ENTRY.unpack_from(head)
    first = head[_ZIP_ENTRY.size :][:name_length]
    return signature == b"PK\x03\x04" and first.endswith((b"/data.pkl", b"/version", b"/byteorder", b"/data/0"))


@contextmanager
def _open_zip(path: Path) -> Iterator[Contents]:
    with open_zip(path) as archive:
        folder, _, _ = archive.namelist()[0].partition("/")

        def entry(name: str) -> zipfile.ZipInfo:
            try:
                return archive.getinfo(f"{folder}/{name}")
            except KeyError:
                raise DamageError(f"it is damaged: its part {name[:100]!r} is missing") from None

        @functools.cache
        def checked_start(name: str) -> int:
            return _checked_start(path, entry(name))

        @functools.lru_cache(maxsize=2)
        def unpacked(name: str) -> np.ndarray:
            check_loaded_size(entry(name).file_size, _ADVICE)
            return np.frombuffer(archive.read(entry(name)), np.uint8)

        def part(name: str) -> np.ndarray:
            if entry(name).compress_type != zipfile.ZIP_STORED:
                return unpacked(name)
            return _mapped(path, checked_start(name), entry(name).file_size)

        big_endian = f"{folder}/byteorder" in archive.namelist() and part("byteorder").tobytes() == b"big"
        check_loaded_size(entry("data.pkl").file_size, _ADVICE)
        root, _ = _unpickle(io.BytesIO(part("data.pkl").tobytes()))
        yield Contents(_NAME, _Objects(lambda key: part(f"data/{key}"), ">" if big_endian else "<").variables(root))


def _checked_start(path: Path, entry: zipfile.ZipInfo) -> int:
    """Where an uncompressed entry's bytes begin. torch can be told to write a CRC of 0."""
    with path.open("rb") as stream:
        stream.seek(entry.header_offset)
        signature, name_length, extra_length = _ZIP_ENTRY.unpack(stream.read(_ZIP_ENTRY.size))
        start, crc = stream.seek(name_length + extra_length, io.SEEK_CUR), 0
        if signature != b"PK\x03\x04" or start + entry.file_size > path.stat().st_size:
            raise DamageError(f"it is damaged: its part {entry.filename!r} is not where its list of contents says")
        for done in range(0, entry.file_size, _CHECKED_AT_ONCE):
            crc = zlib.crc32(stream.read(min(_CHECKED_AT_ONCE, entry.file_size - done)), crc)
    if entry.CRC not in (0, crc):
        raise DamageError(f"it is damaged: its part {entry.filename!r} fails its checksum")
    return start


@contextmanager
def _open_legacy(path: Path) -> Iterator[Contents]:
    """Five pickles, of which the last two are the object and its storages' keys. Each storage follows its count."""
    with path.open("rb") as stream:
        *_, (root, storages), (keys, _) = (_unpickle(stream) for _ in range(5))
        if not isinstance(keys, list) or set(keys) != set(storages):
            raise DamageError("it is damaged: its list of storages does not match its tensors")
        places = {}
        for key in keys:
            kind = storages[key]
            item_bytes = _types(_STORAGES[kind])[0].itemsize if kind in _STORAGES else _QUANTISED_BYTES.get(kind, 1)
            size = int.from_bytes(stream.read(8), "little") * item_bytes
            if stream.tell() + size > path.stat().st_size:
                raise DamageError(f"it is truncated or damaged: a tensor's {size:,} bytes run past the file's end")
            places[key] = stream.tell(), size
            stream.seek(size, io.SEEK_CUR)
    yield Contents(_NAME, _Objects(lambda key: _mapped(path, *places[key]), "<").variables(root))


def _mapped(path: Path, start: int, size: int) -> np.ndarray:
    # A map for each use, so that the pages leave memory with it.
    return np.memmap(path, np.uint8, "r", start, (size,)) if size else np.empty(0, np.uint8)


@dataclass(frozen=True)
class _Objects:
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
        if not isinstance(value, dict):
            return Variable(name, holds=EMPTY if value is None else f"a Python {type(value).__name__.lower()}")
        if isinstance(value, _Inert):
            if _TENSOR.fullmatch(value.maker):
                return self._tensor(name, value)
            if _NUMPY.fullmatch(value.maker):
                return _numpy_array(name, value)
            # An object's attributes read as a dictionary does, which opens a TensorDataset.
            if not value and not isinstance(value.state, dict):
                return Variable(name, holds=f"a pickled {value.maker[:100]!r}, which is never loaded")
            value = value or value.state
        named = {str(key): item for key, item in value.items() if type(key) in (str, int)}
        return Variable(name, fields={key: functools.partial(self._variable, key, item) for key, item in named.items()})

    def _tensor(self, name: str, call: _Inert) -> Variable:
        match call.arguments:
            case ((str(kind), str(key)), offset, shape, strides, *rest):
                pass
            case _:
                raise _damaged(name, "does not name its storage, or is older than torch 0.4")
        type_name = _STORAGES.get(kind, kind)
        if call.maker.endswith("v3") and len(rest) > 2 and isinstance(rest[2], type):
            type_name = rest.pop(2).maker.removeprefix("torch.")
        if type_name not in _TYPES and type_name not in _WIDENED:
            return Variable(name, holds=f"a tensor of {type_name[:100]!r}")
        if not (_are_counts(shape) and _are_counts(strides) and _are_counts((offset,)) and len(shape) == len(strides)):
            raise _damaged(name, "has no valid shape")
        stored, dtype = _types(type_name)
        span = 1 + sum((size - 1) * stride for size, stride in zip(shape, strides, strict=True))
        # torch only flags a conjugate or a negation, and applies it when the values are used.
        flags = rest[2] if len(rest) > 2 and isinstance(rest[2], dict) else {}

        def read(block: Block) -> np.ndarray:
            data = self.storage(key)[offset * stored.itemsize :]
            if span * stored.itemsize > len(data):
                raise _damaged(name, f"of shape {list(shape)} needs more values than are stored")
            if math.prod(shape) > max(span, HARMLESS_BYTES // dtype.itemsize):
                raise _damaged(name, f"repeats {span:,} values to fill {list(shape)} (or save it .contiguous())")
            steps = [stride * stored.itemsize for stride in strides]
            values = np.ndarray(shape, stored.newbyteorder(self.byte_order), data, 0, steps)[block]
            values = _widened(values, type_name)
            values = values.conj() if flags.get("conj") else values
            return -values if flags.get("neg") else values

        return Variable(name, shape, dtype, read, column_major=len(shape) > 1 and strides[0] < strides[-1])


def _unwrapped(value: Any) -> Any:
    """The tensor within a Parameter, or within a tensor that has attributes or a class of its own."""
    for _ in range(_MAX_WRAPPERS):
        match value:
            case _Inert(maker=maker, arguments=(inner, *_)) if maker.startswith("torch._utils._rebuild_parameter"):
                value = inner
            case _Inert(maker=maker, arguments=(type() as inert, _, inner, *_)) if "._rebuild_from_type" in maker:
                value = inert(*inner)
    return value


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


def _numpy_array(name: str, call: _Inert) -> Variable:
    match call.state if call.maker.endswith("reconstruct") else call.arguments:
        case (_, shape, kind, bool(column_major), data):
            pass
        case (data, kind, shape, "C" | "F" as order):
            column_major = order == "F"
        case _:
            return Variable(name, holds="a NumPy array in a form that is not read")
    match kind:
        case _Inert(arguments=(str(code), *_), state=(_, str(order), *_)) if _NUMBER_TYPE.fullmatch(order + code):
            dtype = np.dtype(order + code)
        case _:
            return Variable(name, holds="a NumPy array that is not numeric")
    match data:
        case _Inert(maker="_codecs.encode", arguments=(str(text), "latin1")):
            data = text.encode("latin-1")  # pickle's protocol 2 has no bytes
    if not _are_counts(shape) or 0 in shape:
        return Variable(name, holds=EMPTY)
    if not isinstance(data, bytes | bytearray | memoryview) or len(data) != math.prod(shape) * dtype.itemsize:
        raise _damaged(name, f"does not have the values of its shape {list(shape)}")
    array = np.frombuffer(data, dtype).reshape(shape, order="F" if column_major else "C")
    return Variable.of(name, array)


def _are_counts(values: Any) -> bool:
    return type(values) is tuple and len(values) <= 32 and all(type(at) is int and 0 <= at < 1 << 62 for at in values)


def _damaged(name: str, fault: str) -> DamageError:
    return DamageError(f"it is damaged: the array {name[:100]!r} {fault}")


TORCH_ZIP = Format(_NAME, _is_zip, _open_zip, isolated=True)
TORCH_LEGACY = Format(_NAME, lambda head: head[0] == 0x80 and _LEGACY_MAGIC in head[:32], _open_legacy, isolated=True)
