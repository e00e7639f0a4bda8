"""From a key such as "H", "H[2]" or "H_r,H_i" to one array among a file's variables."""

import re
from dataclasses import replace

import numpy as np

from tf_edn.data.reading.formats.variable import Block, Variable, join_parts
from tf_edn.errors import InputError

_CELL = re.compile(r"(.+)\[\s*(-?\d{1,9})\s*\]")
_TO_IMAGINARY = {"real": "imag", "Real": "Imag", "REAL": "IMAG", "re": "im", "Re": "Im", "r": "i", "R": "I"}
_LISTED = 6


def select(variables: list[Variable], key: str | None) -> Variable:
    """The numeric array that `key` names. Without a key, only one variable may look like a channel."""
    if key is None:
        return _numeric(_only_candidate(variables))
    names = [key] if any(variable.name == key for variable in variables) else key.split(",")
    if len(names) > 2:
        raise InputError(f"--key takes one variable, or a real and an imaginary one, got {key!r}")
    arrays = [_numeric(_find(variables, name.strip())) for name in names]
    return arrays[0] if len(arrays) == 1 else _pair(*arrays)


def candidate_keys(variables: list[Variable]) -> list[str]:
    """The keys that could hold channels: complex arrays, pairs of parts, and real arrays with room for two parts."""
    arrays = {variable.name: array for variable in variables if (array := _first_array(variable))}
    arrays = {name: array for name, array in arrays.items() if any(size > 1 for size in array.shape)} or arrays
    real = {name: array.shape for name, array in arrays.items() if not array.is_complex}
    pairs = [(name, twin) for name in real for twin in _imaginary_names(name) if real.get(twin) == real[name]]
    paired = {name for pair in pairs for name in pair}
    likely = [
        name
        for name, array in arrays.items()
        if array.is_complex or (name not in paired and 2 in array.shape and sum(n > 1 for n in array.shape) > 1)
    ]
    return [",".join(pair) for pair in pairs] + likely or list(arrays)


def _first_array(variable: Variable) -> Variable | None:
    arrays = [array for array in variable.cells or [variable] if array.is_numeric]
    return max(arrays, key=lambda array: array.is_complex, default=None)


def _imaginary_names(name: str) -> list[str]:
    swaps = _TO_IMAGINARY.items()
    endings = [name.removesuffix(real) + imaginary for real, imaginary in swaps if name.endswith(real)]
    return endings + [imaginary + name.removeprefix(real) for real, imaginary in swaps if name.startswith(real)]


def _only_candidate(variables: list[Variable]) -> Variable:
    keys = candidate_keys(variables)
    if not keys:
        pickled = " (pickled objects are never loaded)" * any(variable.dtype.hasobject for variable in variables)
        raise InputError(f"it holds no numeric array{pickled}: it has {_list([v.name for v in variables])}")
    if len(keys) > 1:
        raise InputError(f"several variables could be the channel: choose with --key from {_list(keys)}")
    found = next((variable for variable in variables if variable.name == keys[0]), None)
    if found is None:
        raise InputError(f"its real and imaginary parts seem to be two variables: confirm with --key {keys[0]}")
    return found


def _find(variables: list[Variable], name: str) -> Variable:
    named = {variable.name: variable for variable in variables}
    if found := named.get(name) or named.get(name.lstrip("/")):
        return found
    cell = _CELL.fullmatch(name)
    if cell is None or cell[1] not in named:
        raise InputError(f"it has no variable {name!r}: choose with --key from {_list(list(named))}")
    cells, index = named[cell[1]].cells, int(cell[2])
    if cells is None:
        raise InputError(f"{cell[1]!r} is not a cell array: use --key {cell[1]}")
    if not 0 <= index < len(cells):
        raise InputError(f"--key {name}: {cell[1]!r} has {len(cells)} cells, counted from 0")
    return replace(cells[index], name=name)


def _numeric(variable: Variable) -> Variable:
    if variable.cells:
        return _stack(variable, variable.cells)
    if not variable.is_numeric:
        pickled = " (pickled objects are never loaded)" * variable.dtype.hasobject
        raise InputError(f"{variable.name!r} is not a numeric array{pickled}: choose another with --key")
    return variable


def _stack(variable: Variable, cells: tuple[Variable, ...]) -> Variable:
    """The cell array's own axes come first. A row or column of cells is one axis."""
    if not any(cell.is_numeric for cell in cells):
        raise InputError(f"the cells of {variable.name!r} are not numeric arrays: choose another variable with --key")
    for index, cell in enumerate(cells):
        if cell.shape != cells[0].shape or not cell.is_numeric:
            raise InputError(
                f"the cells of {variable.name!r} differ in shape (cell 0 is {cells[0].describe()}, cell {index} is "
                f"{cell.describe()}): pick one with --key '{variable.name}[{index if cell.is_numeric else 0}]'"
            )
    outer = tuple(size for size in variable.shape if size > 1) or (1,)
    numbers = np.arange(len(cells)).reshape(outer, order="F")
    dtype = np.result_type(*{cell.precision if cell.is_complex else cell.dtype for cell in cells})

    def read(block: Block) -> np.ndarray:
        chosen = numbers[block[: len(outer)]]
        stacked = np.array([cells[number].values(block[len(outer) :]) for number in chosen.flat], dtype)
        return stacked.reshape(chosen.shape + stacked.shape[1:])

    return Variable(variable.name, outer + cells[0].shape, dtype, read)


def _pair(real: Variable, imaginary: Variable) -> Variable:
    name = f"{real.name},{imaginary.name}"
    if real.is_complex or imaginary.is_complex or real.shape != imaginary.shape or real.name == imaginary.name:
        raise InputError(
            f"--key {name} should name two different real arrays of one shape, "
            f"got {real.describe()} and {imaginary.describe()}"
        )
    dtype = np.result_type(real.precision, imaginary.precision)

    def read(block: Block) -> np.ndarray:
        return join_parts(real.read(block), imaginary.read(block), dtype)

    return Variable(name, real.shape, dtype, read, real.column_major)


def _list(names: list[str]) -> str:
    more = f" and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
    return ", ".join(map(repr, names[:_LISTED])) + more or "nothing"
