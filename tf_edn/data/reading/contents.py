"""An open source of channels, and the way from a key such as "dataset[0].user.channel" or "H_r,H_i" to one array.

Without a key, the source must hold just one variable that could be a channel.
"""

import itertools
import lzma
import re
import struct
import tokenize
import zipfile
import zlib
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from tf_edn.data.reading.variable import (
    EMPTY,
    JOINS,
    POLAR_WORDS,
    Block,
    DamageError,
    Variable,
    check_cell_count,
    listed,
)
from tf_edn.errors import InputError

# What NumPy, h5py and zipfile raise when a file is damaged.
_DAMAGE = (
    *(OSError, ValueError, TypeError, LookupError, EOFError, RuntimeError, SyntaxError, ArithmeticError),
    *(zipfile.BadZipFile, zlib.error, lzma.LZMAError, struct.error, tokenize.TokenError),
)
_INDEX = re.compile(r"\[\s*(-?\d{1,9})\s*\]")
_FOREIGN_INDEX = re.compile(r"[{(]\s*[\d:]+\s*[})]|\[[^\]]*[,:][^\]]*\]")
_MAX_DEPTH = 32

Fields = Mapping[str, Callable[[], Variable]]
# The names of two variables that make one complex array, by the mark that joins them in a key.
_PAIRS = {
    ",": [("real", "imag"), ("real", "imaginary"), ("re", "im"), ("r", "i")],
    "@": POLAR_WORDS,
}
_SAMPLED_CELLS = 8
_MAX_VISITS = 10_000
_MAX_KEY_LENGTH = 300


@dataclass
class Contents:
    format: str
    variables: list[Variable]
    # MATLAB stores [a, b, 1] as [a, b], and [a] as [1, a].
    drops_trailing_ones: bool = False
    notes: list[str] = field(default_factory=list)

    def candidate_keys(self) -> list[str]:
        """The keys that could hold channels."""
        return [candidate.key for candidate in _candidates(self.variables)]

    def select(self, key: str | None) -> Variable:
        """The numeric array that `key` names. Without a key, only one variable may look like a channel."""
        if key is None:
            key, others = _choose(self.variables)
            if others:
                self.notes.append(f"read {key!r}: `key` can choose {listed(others)} instead")
        return _select(self.variables, key)

    def descriptions(self, count: int) -> list[str]:
        """What each of the first `count` variables is."""
        return [variable.describe() for variable in self.variables[:count]]


@dataclass(frozen=True)
class Format:
    name: str
    recognises: Callable[[bytes], bool]  # from the file's first bytes
    open: Callable[[Path], AbstractContextManager[Contents]]
    isolated: bool = False  # its library can crash on a damaged file, so a process of its own reads it


@contextmanager
def explaining(subject: object = None) -> Iterator[None]:
    """Turns any failure to read into an InputError that starts with `subject`."""
    prefix = "" if subject is None else f"{subject}: "
    try:
        yield
    except InputError as error:
        raise type(error)(f"{prefix}{error}") from None
    except ImportError as error:
        raise InputError(f"{prefix}reading it needs the package {error.name}, which is not installed") from None
    except MemoryError:
        raise InputError(f"{prefix}there is not enough memory to read it") from None
    except PermissionError:
        raise DamageError(f"{prefix}permission to read it is denied, or another program has locked it") from None
    except _DAMAGE as error:
        cause = ascii(" ".join(str(error).split())[:300] or type(error).__name__)[1:-1]
        raise DamageError(f"{prefix}it cannot be read, and may be damaged: {cause}") from error


def _select(variables: list[Variable], key: str) -> Variable:
    """The numeric array that `key` names. A variable's own name wins over any other meaning of its characters."""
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
        others = [found.key for found in _candidates(variables)] or list(fields)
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
    if rest and passed > 1 and node.is_empty:
        return node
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
        return Variable(path, holds=EMPTY)
    # users.H[2] is the third user's H, unless H has cells of its own.
    field, fields = re.fullmatch(r"\.(\w+)(\[.*\])", rest), cell(0).fields or {}
    if field and field[1] in fields and fields[field[1]]().cell is None:
        return _walk(node, path, f"{field[2]}.{field[1]}", passed, depth + 1)
    cells = [_walk(cell(at), f"{path}[{at}]", rest, passed * node.size, depth + 1) for at in range(node.size)]
    if not any(found.is_numeric for found in cells):
        raise _not_numeric(cells[0], f"{path}[0]{rest}")
    # An empty cell is a lost packet.
    first = next((at for at, found in enumerate(cells) if not found.is_empty), 0)
    shape = cells[first].shape
    lost = Variable(path, shape, np.dtype("f4"), lambda block: np.broadcast_to(np.float32("nan"), shape)[block])
    cells = [lost if found.is_empty else found for found in cells]
    for at, found in enumerate(cells):
        if found.shape != shape or not found.is_numeric:
            one = f"{path}[{at if found.is_numeric else first}]{rest}"
            raise InputError(
                f"the cells of {path + rest!r} differ in shape (cell {first} is {cells[first].describe()}, cell {at} "
                f"is {found.describe()}): pick one with `key={one!r}`"
            )
    return stack(path, tuple(size for size in node.shape if size > 1) or (1,), cells)


def _not_numeric(variable: Variable, key: str) -> InputError:
    advice = "add a field to `key`, after a dot" if variable.fields else "choose another with `key`"
    return InputError(f"{key!r} is not a numeric array but {variable.describe()}: {advice}")


@dataclass(frozen=True)
class _Candidate:
    key: str
    nested: bool = False  # it lies in a struct or cell that is itself in a cell
    paired: bool = False


def _candidates(variables: list[Variable]) -> list[_Candidate]:
    """Pairs of parts, complex arrays, and real arrays with room for two parts. Failing those, any numeric array."""
    arrays: dict[_Candidate, Variable] = {}
    for candidate, array in _arrays(variables):
        if candidate not in arrays or array.is_complex:
            arrays[candidate] = array
    arrays = {candidate: array for candidate, array in arrays.items() if array.size > 1} or arrays
    real = {candidate.key: array.shape for candidate, array in arrays.items() if not array.is_complex}
    pairs = [
        (candidate, mark, second)
        for candidate in arrays
        if candidate.key in real
        for mark, second in dict.fromkeys(_second_names(candidate.key))
        if real.get(second) == real[candidate.key]
    ]
    paired = {key for first, _, second in pairs for key in (first.key, second)}
    likely = [
        candidate
        for candidate, array in arrays.items()
        if array.is_complex
        or (candidate.key not in paired and 2 in array.shape and sum(size > 1 for size in array.shape) > 1)
    ]
    return [
        _Candidate(first.key + mark + second, first.nested, True) for first, mark, second in pairs
    ] + likely or list(arrays)


def _choose(variables: list[Variable]) -> tuple[str, list[str]]:
    """The only candidate's key, and those of any that lie deeper and were passed over."""
    found = _candidates(variables)
    if not found:
        held = "; ".join(f"{variable.name[:100]!r} is {variable.describe()}" for variable in variables[:3])
        raise InputError(f"it holds no numeric array: {held or 'it has no variables'}")
    first = [candidate for candidate in found if not candidate.nested] or found
    if len(first) > 1:
        keys = listed([candidate.key for candidate in found])
        raise InputError(f"several variables could be the channel: choose with `key` from {keys}")
    if first[0].paired:
        raise InputError(f"its complex values seem to be two variables: confirm with `key={first[0].key!r}`")
    return first[0].key, [candidate.key for candidate in found if candidate != first[0]]


def _arrays(variables: list[Variable]) -> Iterator[tuple[_Candidate, Variable]]:
    """The numeric arrays, shallowest first, from a few cells of each cell array."""
    waiting = deque((variable.name, lambda variable=variable: variable, 0) for variable in variables)
    for _ in range(len(variables) + _MAX_VISITS):
        if not waiting:
            return
        key, load, cells_passed = waiting.popleft()
        node = load()
        if node.is_numeric:
            yield _Candidate(key, nested=cells_passed > 1), node
        elif len(key) > _MAX_KEY_LENGTH or len(waiting) > len(variables) + _MAX_VISITS:
            continue
        elif node.fields is not None:
            waiting += ((f"{key}.{name}", field, 2 * cells_passed) for name, field in node.fields.items())
        elif (cell := node.cell) is not None:
            index = "[0]" if node.size == 1 and not cell(0).is_numeric else ""
            numbers = range(0, node.size, max(1, node.size // _SAMPLED_CELLS))
            waiting += ((key + index, lambda cell=cell, at=at: cell(at), cells_passed + 1) for at in numbers)


def _second_names(key: str) -> Iterator[tuple[str, str]]:
    """Each mark, with the name that the second variable would have if `key` were the first."""
    parent, dot, name = key.rpartition("/" if "/" in key else ".")
    for mark, words in _PAIRS.items():
        for (first, second), case in itertools.product(words, (str.lower, str.capitalize, str.upper)):
            if name.endswith(case(first)):
                yield mark, parent + dot + name.removesuffix(case(first)) + case(second)
            if name.startswith(case(first)):
                yield mark, parent + dot + case(second) + name.removeprefix(case(first))
