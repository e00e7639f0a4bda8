"""HDF5: every dataset, named by its path in the file."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py

from tf_edn.data.reading.formats.variable import Format, Variable

_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def _recognises(head: bytes) -> bool:
    # A user block may come first. Its size is a power of two, from 512.
    return any(head.startswith(_SIGNATURE, start) for start in (0, *(512 << shift for shift in range(8))))


@contextmanager
def _open(path: Path) -> Iterator[list[Variable]]:
    variables = []

    def visit(name: str, item: h5py.HLObject) -> None:
        if isinstance(item, h5py.Dataset):
            variables.append(Variable(name, item.shape or (), item.dtype, item.__getitem__))

    with h5py.File(path, "r") as file:
        file.visititems(visit)
        yield variables


HDF5 = Format("HDF5", _recognises, _open)
