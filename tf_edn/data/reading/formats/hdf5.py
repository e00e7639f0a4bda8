"""HDF5, through h5py: plain, as MATLAB's `save -v7.3` writes it, and as Octave's `save -hdf5` does.

A plain file's datasets are named by their paths. MATLAB and Octave reverse every array's axes. MATLAB's cells are
references, and each of Octave's values is a group with a `type` and a `value`.
"""

import functools
import math
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from tf_edn.data.reading.contents import Contents, Format
from tf_edn.data.reading.variable import (
    EMPTY,
    HARMLESS_BYTES,
    Block,
    DamageError,
    Variable,
    check_cell_count,
    struct_array,
)

_SIGNATURE = b"\x89HDF\r\n\x1a\n"

_HELD = "another program has it open for writing, or did not close it"
_OCTAVE_NUMERIC = re.compile(r"(u?int\d+ |(float )?(complex )?)(matrix|scalar)")
_OCTAVE_OTHER = re.compile(r".*(string|bool|sparse|range|function|class|object|null|diagonal|permutation|index|list).*")


def _is_hdf5(head: bytes) -> bool:
    # A user block may come first. Its size is a power of two, from 512.
    return any(head.startswith(_SIGNATURE, start) for start in (0, *(512 << shift for shift in range(8))))


@contextmanager
def _open(path: Path) -> Iterator[Contents]:
    variables: list[Variable] = []

    def visit(name: str | bytes, item: Any) -> None:
        if _is_dataset(item):
            variables.append(_dataset_variable(name if isinstance(name, str) else name.decode("latin-1"), item))

    with _open_hdf5(path) as (file, notes):
        if _octave_wrote(file):
            variables = [_octave_variable(file, name) for name in _children(file)]
            yield Contents("Octave's HDF5", variables, drops_trailing_ones=True, notes=notes)
        else:
            file.visititems(visit)
            yield Contents(HDF5.name, variables, notes=notes)


@contextmanager
def _open_hdf5(path: Path) -> Iterator[tuple[Any, list[str]]]:
    """The file, and a note if it is being written."""
    import h5py

    with ExitStack() as stack:
        try:
            file, notes = h5py.File(path, "r"), []
        except OSError as error:
            # Through a Python file, HDF5 heeds neither locks nor a writer's mark. Some file systems have no locks.
            held = isinstance(error, BlockingIOError) or "already open for write" in str(error)
            if not held and "lock" not in str(error).replace("block", ""):
                raise
            try:
                file = h5py.File(stack.enter_context(path.open("rb")), "r")
            except OSError:
                raise DamageError(f"{_HELD}: flush or close it there") from None
            notes = [f"{_HELD}: what it has not flushed is missing"] * held
        yield stack.enter_context(file), notes


def _children(group: Any) -> list[str]:
    """The names of its members, without the links that lead elsewhere."""
    import h5py

    return [name for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink)]


def _is_group(item: Any) -> bool:
    import h5py

    return isinstance(item, h5py.Group)


def _is_dataset(item: Any) -> bool:
    import h5py

    return isinstance(item, h5py.Dataset) and item.shape is not None


def _dataset_variable(name: str, dataset: Any, column_major: bool = False) -> Variable:
    """With `column_major`, the axes are put back as MATLAB and Octave show them."""
    # A reference, since many thousands of open datasets take gigabytes.
    file, reference, turn = dataset.file, dataset.ref, -1 if column_major else 1
    is_large = math.prod(dataset.shape) * dataset.dtype.itemsize > HARMLESS_BYTES
    check_once = functools.cache(lambda: _check_written(file[reference]))

    def read(block: Block) -> np.ndarray:
        if is_large:
            check_once()
        values = np.asarray(file[reference][block[::turn]])
        return values.T if column_major else values

    return Variable(name, dataset.shape[::turn], dataset.dtype, read, column_major)


def _check_written(dataset: Any) -> None:
    """HDF5 makes up whatever was never written, so a damaged size would give gigabytes of zeros."""
    if dataset.is_virtual or dataset.external:
        return
    if dataset.chunks is None:
        stored = min(dataset.id.get_storage_size(), dataset.file.id.get_filesize())
    else:
        stored = dataset.id.get_num_chunks() * math.prod(dataset.chunks) * dataset.dtype.itemsize
    if (share := stored / (math.prod(dataset.shape) * dataset.dtype.itemsize)) < 1 / 16:
        raise DamageError(
            f"it is damaged or unfinished: {dataset.name!r} claims the shape {list(dataset.shape)}, "
            f"but only {share:.1%} of that was written"
        )


def _is_matlab(head: bytes) -> bool:
    # Either sign will do, so that damage to one does not reverse the axes.
    return head.startswith(b"MATLAB 7.3") or head[124:128] in (b"\x00\x02IM", b"\x02\x00MI")


@contextmanager
def _open_matlab(path: Path) -> Iterator[Contents]:
    with _open_hdf5(path) as (file, notes):
        variables = [_matlab_variable(file, name) for name in _children(file) if not name.startswith("#")]
        yield Contents(MATLAB_V73.name, variables, drops_trailing_ones=True, notes=notes)


def _matlab_variable(parent: Any, address: Any, name: str = "") -> Variable:
    item, name = parent[address], name or address
    kind = _matlab_class(item)
    if "MATLAB_sparse" in item.attrs:
        return Variable(name, holds="a sparse matrix, which MATLAB's full() makes readable")
    if _is_group(item) and kind in ("struct", ""):
        return _matlab_struct(name, item)
    if not _is_dataset(item) or kind in ("char", "logical") or "MATLAB_object_decode" in item.attrs:
        return Variable(name, holds=f"MATLAB's {kind!r}")
    if not item.shape or item.attrs.get("MATLAB_empty"):
        return Variable(name, holds=EMPTY)  # stored as a list of its dimensions
    return _matlab_cells(name, item) if _has_references(item) else _dataset_variable(name, item, column_major=True)


def _matlab_struct(name: str, group: Any) -> Variable:
    fields = _children(group)
    # In an array of structs each field is a list of references, which unlike a cell array has no class.
    if fields and _has_references(first := group[fields[0]]) and not _matlab_class(first):
        return struct_array(name, {field: _matlab_variable(group, field) for field in fields})
    return Variable(name, fields={field: functools.partial(_matlab_variable, group, field) for field in fields})


def _matlab_cells(name: str, item: Any) -> Variable:
    file = item.file

    @functools.cache
    def references() -> np.ndarray:
        check_cell_count(name, item.size)
        return item[()].ravel()

    return Variable(name, item.shape[::-1], cell=lambda number: _matlab_variable(file, references()[number], name))


def _has_references(item: Any) -> bool:
    import h5py

    return _is_dataset(item) and h5py.check_ref_dtype(item.dtype) is not None


def _matlab_class(item: Any) -> str:
    name = item.attrs.get("MATLAB_class", "")
    return name.decode("latin-1") if isinstance(name, bytes) else str(name)


def _octave_wrote(file: Any) -> bool:
    """Whether Octave wrote this HDF5 file. Either sign will do, so that damage to one does not reverse the axes."""
    groups = (file[name] for name in _children(file)[:100] if _is_group(file[name]))
    return any("OCTAVE_NEW_FORMAT" in group.attrs or _OCTAVE_NUMERIC.fullmatch(_octave_type(group)) for group in groups)


def _octave_type(group: Any) -> str:
    stored: Any = group.get("type") if _is_group(group) and "value" in group else None
    is_text = _is_dataset(stored) and stored.shape == () and stored.dtype.kind == "S"
    return stored[()].decode("latin-1") if is_text else ""


def _octave_variable(parent: Any, name: str) -> Variable:
    group = parent[name]
    if _is_dataset(group):
        return _dataset_variable(name, group)  # added by another program
    kind = _octave_type(group)
    if _OCTAVE_OTHER.fullmatch(kind):
        return Variable(name, holds=f"Octave's {kind!r}")
    if kind and "OCTAVE_EMPTY_MATRIX" in group.attrs:
        return Variable(name, holds=EMPTY)
    value = group["value"] if kind else None
    if _OCTAVE_NUMERIC.fullmatch(kind) and _is_dataset(value):
        return _dataset_variable(name, value, column_major=True)
    if kind == "cell" and _is_group(value):
        return _octave_cells(name, value)
    if kind == "scalar struct" and _is_group(value):
        return Variable(
            name, fields={field: functools.partial(_octave_variable, value, field) for field in _children(value)}
        )
    if kind == "struct" and _is_group(value):
        return struct_array(name, {field: _octave_variable(value, field) for field in _children(value)})
    raise DamageError(f"it is damaged: Octave's variable {name!r} has the type {kind[:40]!r}, or no value of that type")


def _octave_cells(name: str, value: Any) -> Variable:
    dims = value["dims"]
    if not _is_dataset(dims) or dims.size > 64:
        raise DamageError(f"it is damaged: the cells of {name!r} have no dimensions")
    cells = Variable(name, tuple(int(size) for size in dims[()][::-1]))
    if cells.size != len(value) - 1 or min(cells.shape) < 0:
        raise DamageError(f"it is damaged: {name!r} should have {list(cells.shape)} cells, and has {len(value) - 1}")
    # The names are padded to one width, which Octave's releases work out differently.
    width = next((width for width in range(1, 20) if f"_{0:0{width}}" in value), 1)
    return Variable(name, cells.shape, cell=lambda number: _octave_variable(value, f"_{number:0{width}}"))


HDF5 = Format("HDF5", _is_hdf5, _open, isolated=True)
MATLAB_V73 = Format("MATLAB v7.3", _is_matlab, _open_matlab, isolated=True)
