"""From a key such as "H", "dataset[0].user.channel", "H_r,H_i" or "amplitude@phase" to one array."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from tf_edn.data.reading import candidates
from tf_edn.data.reading.pairs import JOINS
from tf_edn.data.reading.variable import Block, Variable, check_cell_count, listed
from tf_edn.errors import InputError

_INDEX = re.compile(r"\[\s*(-?\d{1,9})\s*\]")
_FOREIGN_INDEX = re.compile(r"[{(]\s*[\d:]+\s*[})]|\[[^\]]*[,:][^\]]*\]")
_MAX_DEPTH = 32

Fields = Mapping[str, Callable[[], Variable]]


def select(variables: list[Variable], key: str | None) -> Variable:
    """The numeric array that `key` names. A variable's own name wins over any other meaning of its characters."""
    key = candidates.choose(variables)[0] if key is None else key
    if not any(variable.name == key for variable in variables):
        if _FOREIGN_INDEX.search(key):
            raise InputError(f"`key` takes one index in square brackets, counted from 0, as in a[0].b: got {key!r}")
        for mark, join in JOINS.items():
            if key.count(mark) > 1:
                raise InputError(f"`key` takes one variable, or two as REAL,IMAG or AMPLITUDE@PHASE, got {key!r}")
            if mark in key:
                return join(*(_find(variables, name.strip()) for name in key.split(mark)))
    return _find(variables, key)


def stack(name: str, outer: tuple[int, ...], cells: Sequence[Variable]) -> Variable:
    """Arrays of one shape, in column-major order, as one array with the axes `outer` in front."""
    numbers = np.arange(len(cells)).reshape(outer, order="F")
    dtype = np.result_type(*{cell.precision if cell.is_complex else cell.dtype for cell in cells})

    def read(block: Block) -> np.ndarray:
        chosen = numbers[block[: len(outer)]]
        stacked = np.array([cells[number].values(block[len(outer) :]) for number in chosen.ravel().tolist()], dtype)
        return stacked.reshape(chosen.shape + stacked.shape[1:])

    joined = [cell.joined for cell in cells if cell.joined is not None]
    alike = len(joined) == len(cells) and len({cell.shape for cell in joined}) == 1
    return Variable(name, outer + cells[0].shape, dtype, read, joined=stack(name, outer, joined) if alike else None)


def _find(variables: list[Variable], key: str) -> Variable:
    fields = {variable.name: (lambda variable=variable: variable) for variable in variables}
    name = _field_at(fields, key) or _field_at(fields, key := key.strip().lstrip("/"))
    if name is not None:
        found = _walk(fields[name](), name, key[len(name) :])
    elif len(variables) == 1 and variables[0].cell is not None and key.startswith("["):
        found = _walk(variables[0], variables[0].name, key)
    else:
        others = [found.key for found in candidates.find(variables)] or list(fields)
        raise InputError(f"it has no variable {key!r}: choose with `key` from {listed(others)}")
    if not found.is_numeric:
        raise _not_numeric(found, key)
    return replace(found, name=key)


def _field_at(fields: Fields, key: str) -> str | None:
    """The longest of the fields that `key` starts with. A field's own name may hold dots and brackets."""
    ends = [len(key), *(found.start() for found in reversed(list(re.finditer(r"[.\[]", key))))]
    return next((key[:end] for end in ends if key[:end] in fields), None)


def _walk(node: Variable, path: str, rest: str, passed: int = 1, depth: int = 0) -> Variable:
    """Follows the `rest` of a key from `node`, which is at `path` in each of `passed` cells."""
    if depth > _MAX_DEPTH:
        raise InputError(f"{path[:100]!r} is nested more than {_MAX_DEPTH} deep")
    if index := _INDEX.match(rest):
        return _walk(_cell(node, path, int(index[1])), path + index[0], rest[index.end() :], passed, depth + 1)
    if node.cell is not None:
        return _walk_cells(node, node.cell, path, rest, passed, depth)
    if not rest:
        return node
    name = _field_at(node.fields or {}, rest[1:]) if rest.startswith(".") else None
    if node.fields is None or name is None:
        raise InputError(f"`key` goes on with {rest!r} after {path!r}, which is {node.describe()}")
    return _walk(node.fields[name](), f"{path}.{name}", rest[1 + len(name) :], passed, depth + 1)


def _cell(node: Variable, path: str, index: int) -> Variable:
    if node.fields is not None and index == 0:
        return node  # MATLAB does not tell a struct from an array of one
    if node.cell is None:
        raise InputError(f"{path!r} is not a cell array but {node.describe()}: leave its index out of `key`")
    if not 0 <= index < node.size:
        raise InputError(f"`key` asks for cell {index}, but {path!r} has {node.size:,} cells, counted from 0")
    return node.cell(index)


def _walk_cells(
    node: Variable, cell: Callable[[int], Variable], path: str, rest: str, passed: int, depth: int
) -> Variable:
    """The cell array's own axes come first. A row or column of cells is one axis."""
    check_cell_count(path, passed * node.size)
    if node.size == 0:
        return Variable(path, holds="an empty cell array")
    # users.H[2] is the third user's H, unless H has cells of its own.
    field, fields = re.fullmatch(r"\.(\w+)(\[.*\])", rest), cell(0).fields or {}
    if field and field[1] in fields and fields[field[1]]().cell is None:
        return _walk(node, path, f"{field[2]}.{field[1]}", passed, depth + 1)
    cells = [_walk(cell(at), f"{path}[{at}]", rest, passed * node.size, depth + 1) for at in range(node.size)]
    if not any(found.is_numeric for found in cells):
        raise _not_numeric(cells[0], f"{path}[0]{rest}")
    for at, found in enumerate(cells):
        if found.shape != cells[0].shape or not found.is_numeric:
            one = f"{path}[{at if found.is_numeric else 0}]{rest}"
            raise InputError(
                f"the cells of {path + rest!r} differ in shape (cell 0 is {cells[0].describe()}, cell {at} is "
                f"{found.describe()}): pick one with `key={one!r}`"
            )
    return stack(path, tuple(size for size in node.shape if size > 1) or (1,), cells)


def _not_numeric(variable: Variable, key: str) -> InputError:
    advice = "add a field to `key`, after a dot" if variable.fields else "choose another with `key`"
    return InputError(f"{key!r} is not a numeric array but {variable.describe()}: {advice}")
