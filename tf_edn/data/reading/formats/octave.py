"""Octave's `save -hdf5`: each value is a group with a `type` and a `value`, whose axes are reversed."""

import re
from functools import partial
from typing import Any

from tf_edn.data.reading.formats.hdf5_access import children, dataset_variable, is_dataset, is_group
from tf_edn.data.reading.variable import DamageError, Variable, struct_array

_NUMERIC = re.compile(r"(u?int\d+ |(float )?(complex )?)(matrix|scalar)")
_OTHER = re.compile(r".*(string|bool|sparse|range|function|class|object|null|diagonal|permutation|index|list).*")


def wrote(file: Any) -> bool:
    """Whether Octave wrote this HDF5 file. Either sign will do, so that damage to one does not reverse the axes."""
    groups = (file[name] for name in children(file)[:100] if is_group(file[name]))
    return any("OCTAVE_NEW_FORMAT" in group.attrs or _NUMERIC.fullmatch(_type(group)) for group in groups)


def variables(file: Any) -> list[Variable]:
    return [_variable(file, name) for name in children(file)]


def _type(group: Any) -> str:
    stored: Any = group.get("type") if is_group(group) and "value" in group else None
    is_text = is_dataset(stored) and stored.shape == () and stored.dtype.kind == "S"
    return stored[()].decode("latin-1") if is_text else ""


def _variable(parent: Any, name: str) -> Variable:
    group = parent[name]
    if is_dataset(group):
        return dataset_variable(name, group)  # added by another program
    kind = _type(group)
    if _OTHER.fullmatch(kind):
        return Variable(name, holds=f"Octave's {kind!r}")
    if kind and "OCTAVE_EMPTY_MATRIX" in group.attrs:
        return Variable(name, holds="an empty array")
    value = group["value"] if kind else None
    if _NUMERIC.fullmatch(kind) and is_dataset(value):
        return dataset_variable(name, value, column_major=True)
    if kind == "cell" and is_group(value):
        return _cells(name, value)
    if kind == "scalar struct" and is_group(value):
        return Variable(name, fields={field: partial(_variable, value, field) for field in children(value)})
    if kind == "struct" and is_group(value):
        return struct_array(name, {field: _variable(value, field) for field in children(value)})
    raise DamageError(f"it is damaged: Octave's variable {name!r} has the type {kind[:40]!r}, or no value of that type")


def _cells(name: str, value: Any) -> Variable:
    dims = value["dims"]
    if not is_dataset(dims) or dims.size > 64:
        raise DamageError(f"it is damaged: the cells of {name!r} have no dimensions")
    cells = Variable(name, tuple(int(size) for size in dims[()][::-1]))
    if cells.size != len(value) - 1 or min(cells.shape) < 0:
        raise DamageError(f"it is damaged: {name!r} should have {list(cells.shape)} cells, and has {len(value) - 1}")
    # The names are padded to one width, which Octave's releases work out differently.
    width = next((width for width in range(1, 20) if f"_{0:0{width}}" in value), 1)
    return Variable(name, cells.shape, cell=lambda number: _variable(value, f"_{number:0{width}}"))
