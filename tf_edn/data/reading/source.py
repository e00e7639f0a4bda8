"""Opens whatever holds channels: an array, a file, or a folder of files with an axis in front that counts them."""

import os
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from tf_edn import limits
from tf_edn.data.reading.contents import Contents, explaining, stack
from tf_edn.data.reading.formats import open_file
from tf_edn.data.reading.isolation import one_worker
from tf_edn.data.reading.variable import Block, DamageError, Variable, listed
from tf_edn.errors import InputError

Source = str | os.PathLike[str] | ArrayLike

# What file managers, editors and office programs leave behind, what comes with a download, and the second
# file of a SigMF recording.
_LITTER = re.compile(
    r"\..*|~\$.*|.*~|.*\.(bak|asv|swp|sigmf-data)|thumbs\.db|desktop\.ini|.*:zone\.identifier|(readme|licen[cs]e)(\.\w+)?",
    re.IGNORECASE,
)
_NUMBER = re.compile(r"([0-9]+)")


@contextmanager
def open_source(source: Source) -> Iterator[Contents]:
    """Any failure to read a path, in the block too, names it."""
    if not isinstance(source, str | os.PathLike):
        yield Contents("array", [Variable.of("array", _as_array(source))])
        return
    if source == "":
        raise InputError("the path of the channels is empty")
    path = Path(source)
    with explaining(source), _open_folder(path) if path.is_dir() else open_file(path) as contents:
        yield contents


def _as_array(source: ArrayLike) -> np.ndarray:
    if np.ma.is_masked(source):
        raise InputError("the channels have masked values: fill them, with zeros for a blocked user")
    try:
        array = np.asarray(source)
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"the channels do not make one array: {error}") from None
    if not Variable.of("", array).is_numeric:
        raise InputError(
            f"the channels should be a path or a numeric array, got {type(source).__name__} of {array.dtype}"
        )
    return array


@contextmanager
def _open_folder(path: Path) -> Iterator[Contents]:
    files = sorted((file for file in path.iterdir() if not (_LITTER.fullmatch(file.name) or file.is_dir())), key=_place)
    if not files:
        raise InputError("the folder holds no files, and folders within it are not read")
    if len(files) > limits.MAX_FILE_CELLS:
        raise InputError(f"the folder has {len(files):,} files, past the limit of {limits.MAX_FILE_CELLS:,}")
    with one_worker(), ExitStack() as current:
        yield _Folder(files, current)


def _place(file: Path) -> tuple[list[str | int], str]:
    """Natural order: position_2 comes before position_10."""
    pieces = _NUMBER.split(file.stem.casefold())
    return [int(piece) if at % 2 else piece for at, piece in enumerate(pieces)], file.name


def _series(file: Path) -> tuple[str, str]:
    return _NUMBER.sub("0", file.stem.casefold()), _NUMBER.sub("0", file.suffix.casefold())


class _Folder(Contents):
    """A key applies to each file. One file is open at a time, and a typical one shows the variables."""

    def __init__(self, files: list[Path], current: ExitStack) -> None:
        self._files, self._current = files, current
        self._open: tuple[Path, str | None, Variable] | None = None
        self._typical, contents = self._first_with_arrays()
        about = f"a folder of {len(files):,} files such as {self._typical.name!r} ({contents.format})"
        super().__init__(about, contents.variables, contents.drops_trailing_ones)

    def candidate_keys(self) -> list[str]:
        return self._contents(self._typical).candidate_keys()

    def descriptions(self, count: int) -> list[str]:
        return self._contents(self._typical).descriptions(count)

    def select(self, key: str | None) -> Variable:
        arrays, failures, notes = dict[Path, Variable](), dict[Path, InputError](), dict[Path, list[str]]()
        for file in self._files:
            try:
                with explaining(repr(file.name)):
                    contents = self._contents(file)
                    arrays[file], notes[file] = self._reopening(file, key, contents.select(key)), contents.notes
            except InputError as error:
                failures[file] = error
        if self._typical in failures:
            raise failures[self._typical]
        members = _members(arrays, failures)
        self.notes += dict.fromkeys(note for file in members for note in notes[file])
        self.notes += _remarks(members, [file for file in self._files if file not in members], arrays)
        return stack(key or arrays[next(iter(members))].name, (len(members),), list(members.values()))

    def _first_with_arrays(self) -> tuple[Path, Contents]:
        series, suffixes = Counter(map(_series, self._files)), Counter(_series(file)[1] for file in self._files)
        failure, tried, found = None, Counter[tuple[str, str]](), list[tuple[int, Path]]()
        for file in sorted(self._files, key=lambda file: (-series[_series(file)], -suffixes[_series(file)[1]])):
            tried[_series(file)] += 1
            if tried[_series(file)] > 2 or len(found) == 8:
                continue
            try:
                with explaining(repr(file.name)):
                    contents = self._contents(file)
                    if contents.candidate_keys():
                        is_complex = any(variable.is_complex for variable in contents.variables)
                        found.append((_weight(series[_series(file)], is_complex), file))
            except InputError as error:
                failure = failure or error
        if not found:
            raise InputError(f"the folder holds no file of channels{f': {failure}' if failure else ''}")
        typical = max(found, key=lambda pair: pair[0])[1]
        return typical, self._contents(typical)

    def _contents(self, file: Path) -> Contents:
        self._open = None
        self._current.close()
        return self._current.enter_context(open_file(file))

    def _reopening(self, file: Path, key: str | None, array: Variable) -> Variable:
        """`array` without its hold on the file."""
        joined = array.joined and replace(array.joined, read=partial(self._read, file, key, True))
        return replace(array, read=partial(self._read, file, key, False), joined=joined)

    def _read(self, file: Path, key: str | None, joined: bool, block: Block) -> np.ndarray:
        with explaining(repr(file.name)):
            if self._open is None or self._open[:2] != (file, key):
                self._open = file, key, self._contents(file).select(key)
            array = self._open[2]
            # A copy, since a map of the file would keep it open.
            return np.array((array.joined if joined and array.joined else array).read(block))


def _weight(count: int, is_complex: bool) -> int:
    """Complex arrays outweigh as many real ones, such as each channel's position."""
    return count * (1 + is_complex)


def _members(arrays: dict[Path, Variable], failures: dict[Path, InputError]) -> dict[Path, Variable]:
    """The files of the commonest shape. Leaving out one that belongs with them would shift all that follow."""
    kinds = Counter((array.shape, array.is_complex) for array in arrays.values())
    kind = max(kinds, key=lambda kind: _weight(kinds[kind], kind[1]))
    alike = [file for file, array in arrays.items() if (array.shape, array.is_complex) == kind]
    series, numbered = Counter(map(_series, alike)), _is_numbered(alike)
    # MATLAB stores a blocked user's zeros as real.
    members = {
        file: array
        for file, array in arrays.items()
        if array.shape == kind[0] and (array.is_complex == kind[1] or _series(file) in series)
    }
    suffixes = {suffix for _, suffix in series}
    for file, error in failures.items():
        if _series(file) in series or (
            not numbered and _series(file)[1] in suffixes and isinstance(error, DamageError)
        ):
            raise error
    for file, array in arrays.items():
        if file not in members and (_series(file) in series or (not numbered and array.is_complex)):
            raise InputError(
                f"its files differ in shape: {alike[0].name!r} is {arrays[alike[0]].describe()}, "
                f"and {file.name!r} is {array.describe()}"
            )
    stem, count = Counter(file.stem for file in members).most_common(1)[0]
    if count > 1 and not any(_NUMBER.fullmatch(file.suffix[1:]) for file in members):
        copies = listed([file.name for file in members if file.stem == stem])
        raise InputError(f"it holds {copies}, which may be the same channel: keep one format in the folder")
    return members


def _is_numbered(files: list[Path]) -> bool:
    """Whether most of the names differ only in their numbers."""
    return max(Counter(map(_series, files)).values()) > max(1, len(files) / 2)


def _remarks(members: dict[Path, Variable], others: list[Path], arrays: dict[Path, Variable]) -> Iterator[str]:
    suffixes = {file.suffix for file in members}
    if doubtful := [file.name for file in others if file in arrays or file.suffix in suffixes]:
        yield f"left out {listed(doubtful)}, unlike the {len(members):,} files of channels"
    series = Counter(map(_series, members)).most_common()
    if len(series) > 1 and series[0][1] > 1:
        odd = [file.name for file in members if _series(file) != series[0][0]]
        yield f"also read {listed(odd)}, named unlike the rest"
