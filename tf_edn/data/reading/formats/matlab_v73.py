"""MATLAB v7.3: HDF5 with every array's axes reversed, which this puts back as MATLAB shows them."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py

from tf_edn.data.reading.formats.variable import Format, Variable, check_cell_count


@contextmanager
def _open(path: Path) -> Iterator[list[Variable]]:
    with h5py.File(path, "r") as file:
        yield list(_fields(file, ""))


def _fields(group: h5py.Group, prefix: str) -> Iterator[Variable]:
    for name in group:
        if name.startswith("#") or not isinstance(group.get(name, getlink=True), h5py.HardLink):
            continue
        item = group[name]
        if isinstance(item, h5py.Group) and _class(item) in ("struct", ""):
            yield from _fields(item, f"{prefix}{name}.")
        elif _is_array(item) and h5py.check_ref_dtype(item.dtype):
            check_cell_count(name, item.size)
            cells = tuple(_array(prefix + name, group.file[reference]) for reference in item[()].flat)
            yield Variable.opaque(prefix + name, item.shape[::-1], cells)
        else:
            yield _array(prefix + name, item)


def _array(name: str, item: h5py.HLObject) -> Variable:
    if not _is_array(item) or _class(item) in ("char", "logical") or "MATLAB_object_decode" in item.attrs:
        return Variable.opaque(name)
    return Variable(name, item.shape[::-1], item.dtype, lambda block: item[block[::-1]].T, column_major=True)


def _is_array(item: h5py.HLObject) -> bool:
    # An empty array is stored as a list of its dimensions.
    return isinstance(item, h5py.Dataset) and bool(item.shape) and not item.attrs.get("MATLAB_empty")


def _class(item: h5py.HLObject) -> str:
    name = item.attrs.get("MATLAB_class", "")
    return name.decode() if isinstance(name, bytes) else str(name)


MATLAB_V73 = Format("MATLAB v7.3", lambda head: head.startswith(b"MATLAB 7.3"), _open, drops_trailing_ones=True)
