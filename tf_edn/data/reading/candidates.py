"""Which of a file's variables could be the channel."""

import itertools
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

from tf_edn.data.reading.pairs import POLAR_WORDS
from tf_edn.data.reading.variable import Variable, listed
from tf_edn.errors import InputError

# The names of two variables that make one complex array, by the mark that joins them in a key.
_TWINS = {
    ",": [("real", "imag"), ("real", "imaginary"), ("re", "im"), ("r", "i")],
    "@": POLAR_WORDS,
}
_SAMPLED_CELLS = 8
_MAX_VISITS = 10_000
_MAX_KEY_LENGTH = 300


@dataclass(frozen=True)
class Candidate:
    key: str
    nested: bool = False  # it lies in a struct or cell that is itself in a cell
    paired: bool = False


def find(variables: list[Variable]) -> list[Candidate]:
    """Pairs of parts, complex arrays, and real arrays with room for two parts. Failing those, any numeric array."""
    arrays: dict[Candidate, Variable] = {}
    for candidate, array in _arrays(variables):
        if candidate not in arrays or array.is_complex:
            arrays[candidate] = array
    arrays = {candidate: array for candidate, array in arrays.items() if array.size > 1} or arrays
    real = {candidate.key: array.shape for candidate, array in arrays.items() if not array.is_complex}
    pairs = [
        (candidate, mark, twin)
        for candidate in arrays
        if candidate.key in real
        for mark, twin in dict.fromkeys(_twins(candidate.key))
        if real.get(twin) == real[candidate.key]
    ]
    paired = {key for first, _, twin in pairs for key in (first.key, twin)}
    likely = [
        candidate
        for candidate, array in arrays.items()
        if array.is_complex
        or (candidate.key not in paired and 2 in array.shape and sum(size > 1 for size in array.shape) > 1)
    ]
    return [Candidate(first.key + mark + twin, first.nested, True) for first, mark, twin in pairs] + likely or list(
        arrays
    )


def choose(variables: list[Variable]) -> tuple[str, list[str]]:
    """The only candidate's key, and those of any that lie deeper and were passed over."""
    found = find(variables)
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


def _arrays(variables: list[Variable]) -> Iterator[tuple[Candidate, Variable]]:
    """The numeric arrays, shallowest first, from a few cells of each cell array."""
    waiting = deque((variable.name, lambda variable=variable: variable, 0) for variable in variables)
    for _ in range(len(variables) + _MAX_VISITS):
        if not waiting:
            return
        key, load, cells_passed = waiting.popleft()
        node = load()
        if node.is_numeric:
            yield Candidate(key, nested=cells_passed > 1), node
        elif len(key) > _MAX_KEY_LENGTH or len(waiting) > len(variables) + _MAX_VISITS:
            continue
        elif node.fields is not None:
            waiting += ((f"{key}.{name}", field, 2 * cells_passed) for name, field in node.fields.items())
        elif (cell := node.cell) is not None:
            index = "[0]" if node.size == 1 and not cell(0).is_numeric else ""
            numbers = range(0, node.size, max(1, node.size // _SAMPLED_CELLS))
            waiting += ((key + index, lambda cell=cell, at=at: cell(at), cells_passed + 1) for at in numbers)


def _twins(key: str) -> Iterator[tuple[str, str]]:
    """Each mark, with the name that the second variable would have if `key` were the first."""
    parent, dot, name = key.rpartition("/" if "/" in key else ".")
    for mark, words in _TWINS.items():
        for (first, second), case in itertools.product(words, (str.lower, str.capitalize, str.upper)):
            if name.endswith(case(first)):
                yield mark, parent + dot + name.removesuffix(case(first)) + case(second)
            if name.startswith(case(first)):
                yield mark, parent + dot + case(second) + name.removeprefix(case(first))
