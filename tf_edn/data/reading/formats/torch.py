"""The two containers of `torch.save`, read without torch: a pickle that describes the tensors, and their bytes."""

import functools
import io
import mmap
import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from tf_edn.data.reading.contents import Contents, Format
from tf_edn.data.reading.formats import inert_pickle
from tf_edn.data.reading.formats.npz import open_zip
from tf_edn.data.reading.formats.torch_objects import Objects, storage_item_bytes
from tf_edn.data.reading.variable import DamageError, check_loaded_size

_NAME = "torch.save"
_LEGACY_MAGIC = 0x1950A86A20F9469CFC6C.to_bytes(10, "little")
_ZIP_ENTRY = struct.Struct("<4s22xHH")  # the signature, and the lengths of the name and of the extra field
_ADVICE = "save the channels with numpy.save"
_CHECKED_AT_ONCE = 1 << 24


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
        root, _ = inert_pickle.load(io.BytesIO(part("data.pkl").tobytes()))
        yield Contents(_NAME, Objects(lambda key: part(f"data/{key}"), ">" if big_endian else "<").variables(root))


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
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as stream:
        *_, (root, references), (keys, _) = (inert_pickle.load(stream) for _ in range(5))
        item_bytes, places = storage_item_bytes(references), dict[str, tuple[int, int]]()
        for key in _checked_keys(keys, item_bytes):
            size = int.from_bytes(stream.read(8), "little") * item_bytes[key]
            if stream.tell() + size > len(stream):
                raise DamageError(f"it is truncated or damaged: a tensor's {size:,} bytes run past the file's end")
            places[key] = stream.tell(), size
            stream.seek(size, io.SEEK_CUR)
    yield Contents(_NAME, Objects(lambda key: _mapped(path, *places[key]), "<").variables(root))


def _checked_keys(keys: Any, known: dict[str, int]) -> list[str]:
    if not isinstance(keys, list) or not all(isinstance(key, str) for key in keys) or set(keys) != set(known):
        raise DamageError("it is damaged: its list of storages does not match its tensors")
    return keys


def _mapped(path: Path, start: int, size: int) -> np.ndarray:
    # A map for each use, so that the pages leave memory with it.
    return np.memmap(path, np.uint8, "r", start, (size,)) if size else np.empty(0, np.uint8)


TORCH_ZIP = Format(_NAME, _is_zip, _open_zip)
TORCH_LEGACY = Format(_NAME, lambda head: head.startswith(b"\x80") and _LEGACY_MAGIC in head[:32], _open_legacy)
