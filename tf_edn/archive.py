"""The .npz container of checkpoints, drafts, weights and training records: a JSON header, and arrays by name.

A zip has a CRC for each member, and repeats each name in its directory. Reading checks all of those, and that the
directory lists as many members as the zip's last record says. No byte that bears on the result is then unchecked.
"""

import io
import json
import lzma
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from tf_edn import limits
from tf_edn.atomic import atomic_file
from tf_edn.errors import InputError

Arrays = Mapping[str, np.ndarray]

_END_RECORD, _END_RECORD_REACH = b"PK\x05\x06", 22 + 0xFFFF  # its own bytes, and the longest comment
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, OverflowError),
    *(LookupError, MemoryError, RuntimeError, TypeError, ValueError),
)


class DamagedError(InputError):
    """A stored file is not as it was written."""


def write_archive(path: Path, header: Mapping[str, Any], arrays: Arrays) -> None:
    """`header` has the format's "version". Equal contents give equal bytes."""
    members: dict[str, Any] = {"header": np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays}
    with atomic_file(path) as draft, draft.open("wb") as file:
        np.savez(file, **members)


@contextmanager
def open_archive(content: bytes, path: Path, kind: str, version: int) -> Iterator[tuple[dict[str, Any], Arrays]]:
    """The header and the arrays, all verified. An entry that the block misses in them also counts as damage."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            check_directory(archive)
            members = archive.infolist()
            if sum(member.file_size for member in members) > limits.MAX_LOADED_BYTES:
                raise DamagedError(f"{path} unpacks to more than the limit of {limits.MAX_LOADED_BYTES >> 20} MiB")
            arrays = {one.filename.removesuffix(".npy"): np.load(io.BytesIO(archive.read(one))) for one in members}
        header = json.loads(arrays.pop("header").tobytes())
        if header["version"] > version:
            raise InputError(
                f"{path} has format {header['version']}, and this tf-edn reads up to {version}: upgrade tf-edn"
            )
        yield header, arrays
    except InputError:
        raise
    except _DAMAGE as error:
        raise DamagedError(f"{path} is damaged, or is not {kind} ({error})") from error


def check_directory(archive: zipfile.ZipFile) -> None:
    """`zipfile` skips in silence the entries that a damaged length in the directory covers."""
    assert archive.fp is not None
    archive.fp.seek(max(0, archive.fp.seek(0, io.SEEK_END) - _END_RECORD_REACH))
    stated = int.from_bytes(archive.fp.read().rpartition(_END_RECORD)[2][6:8], "little")
    if stated not in (len(archive.infolist()), 0xFFFF):  # which is how a zip64 says "see elsewhere"
        raise zipfile.BadZipFile(f"its directory lists {len(archive.infolist())} of {stated} members")
