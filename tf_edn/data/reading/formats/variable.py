"""What every file format hands out."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tf_edn import limits
from tf_edn.errors import InputError

Block = tuple[slice, ...]

_PART_NAMES = (("real", "imag"), ("re", "im"), ("r", "i"))


@dataclass(frozen=True)
class Variable:
    """A named array that is read a block at a time, or a MATLAB cell array of such arrays."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[Block], np.ndarray]
    column_major: bool = False
    # In MATLAB's order, down the columns. `shape` is then the cell array's own.
    cells: "tuple[Variable, ...] | None" = None

    @classmethod
    def of(cls, name: str, array: np.ndarray) -> "Variable":
        return cls(name, array.shape, array.dtype, array.__getitem__, column_major=not array.flags.c_contiguous)

    @classmethod
    def opaque(cls, name: str, shape: tuple[int, ...] = (), cells: "tuple[Variable, ...] | None" = None) -> "Variable":
        """Something that holds no numbers of its own: text, an object or a cell array."""
        return cls(name, shape, np.dtype(object), np.empty(0).__getitem__, cells=cells)

    @property
    def parts(self) -> tuple[str, str] | None:
        """The fields of a compound type that hold the real and imaginary parts."""
        fields = {name.lower(): name for name in self.dtype.names or () if self.dtype[name].kind in "fiu"}
        return next(((fields[re], fields[im]) for re, im in _PART_NAMES if set(fields) == {re, im}), None)

    @property
    def is_complex(self) -> bool:
        return self.dtype.kind == "c" or self.parts is not None

    @property
    def is_numeric(self) -> bool:
        return self.is_complex or self.dtype.kind in "fiu"

    @property
    def precision(self) -> np.dtype:
        """The narrower complex type that keeps the stored values."""
        stored = self.dtype[self.parts[0]] if self.parts else self.dtype
        return np.dtype(np.complex64 if np.can_cast(stored, np.complex64) else np.complex128)

    def values(self, block: Block) -> np.ndarray:
        stored = self.read(block)
        if (parts := self.parts) is None:
            return stored
        return join_parts(stored[parts[0]], stored[parts[1]], self.precision)

    def describe(self) -> str:
        if self.cells is not None:
            kinds = list(dict.fromkeys(cell.describe() for cell in self.cells))
            return f"{len(self.cells)} cells of {' and '.join(kinds[:3])}{' and more' * (len(kinds) > 3)}"
        if not self.is_numeric:
            return "non-numeric data"
        return f"{'compound complex' if self.parts else self.dtype.name} {list(self.shape)}"


@dataclass(frozen=True)
class Format:
    name: str
    recognises: Callable[[bytes], bool]  # from the file's first bytes
    open: Callable[[Path], AbstractContextManager[list[Variable]]]
    # MATLAB stores [a, b, 1] as [a, b].
    drops_trailing_ones: bool = False


def join_parts(real: np.ndarray, imaginary: np.ndarray, dtype: np.dtype) -> np.ndarray:
    joined = np.empty(real.shape, dtype)
    joined.real, joined.imag = real, imaginary
    return joined


def check_loaded_size(size: int, advice: str) -> None:
    if size > limits.MAX_LOADED_BYTES:
        raise InputError(
            f"{size:,} bytes would have to be read whole, past the limit of {limits.MAX_LOADED_BYTES:,}: {advice}"
        )


def check_cell_count(name: str, count: int) -> None:
    if count > limits.MAX_FILE_CELLS:
        raise InputError(f"{name!r} has {count:,} cells, past the limit of {limits.MAX_FILE_CELLS:,}")
