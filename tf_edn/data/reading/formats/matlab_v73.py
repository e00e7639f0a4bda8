"""MATLAB v7.3: HDF5 with every array's axes reversed, and with cells as references."""

import functools
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from tf_edn.data.reading.contents import Contents, Format
from tf_edn.data.reading.formats.hdf5_access import children, dataset_variable, is_dataset, is_group, open_hdf5
from tf_edn.data.reading.variable import Variable, check_cell_count, struct_array

_HEADER_BYTES = 128


def _recognises(head: bytes) -> bool:
    # Either sign will do, so that damage to one does not reverse the axes.
    return head.startswith(b"MATLAB 7.3") or head[_HEADER_BYTES - 4 : _HEADER_BYTES] in (b"\x00\x02IM", b"\x02\x00MI")


@contextmanager
def _open(path: Path) -> Iterator[Contents]:
    with open_hdf5(path) as (file, notes):
        variables = [_variable(file, name) for name in children(file) if not name.startswith("#")]
        yield Contents(MATLAB_V73.name, variables, drops_trailing_ones=True, notes=notes)


def _variable(parent: Any, address: Any, name: str = "") -> Variable:
    item, name = parent[address], name or address
    kind = _class(item)
    if "MATLAB_sparse" in item.attrs:
        return Variable(name, holds="a sparse matrix, which MATLAB's full() makes readable")
    if is_group(item) and kind in ("struct", ""):
        return _struct(name, item)
    if not is_dataset(item) or kind in ("char", "logical") or "MATLAB_object_decode" in item.attrs:
        return Variable(name, holds=f"MATLAB's {kind!r}")
    if not item.shape or item.attrs.get("MATLAB_empty"):
        return Variable(name, holds="an empty array")  # stored as a list of its dimensions
    return _cells(name, item) if _has_references(item) else dataset_variable(name, item, column_major=True)


def _struct(name: str, group: Any) -> Variable:
    fields = children(group)
    # In an array of structs each field is a list of references, which unlike a cell array has no class.
    if fields and _has_references(first := group[fields[0]]) and not _class(first):
        return struct_array(name, {field: _variable(group, field) for field in fields})
    return Variable(name, fields={field: functools.partial(_variable, group, field) for field in fields})


def _cells(name: str, item: Any) -> Variable:
    file = item.file

    @functools.cache
    def references() -> np.ndarray:
        check_cell_count(name, item.size)
        return item[()].ravel()

    return Variable(name, item.shape[::-1], cell=lambda number: _variable(file, references()[number], name))


def _has_references(item: Any) -> bool:
    import h5py

    return is_dataset(item) and h5py.check_ref_dtype(item.dtype) is not None


def _class(item: Any) -> str:
    name = item.attrs.get("MATLAB_class", "")
    return name.decode("latin-1") if isinstance(name, bytes) else str(name)


MATLAB_V73 = Format("MATLAB v7.3", _recognises, _open, isolated=True)
