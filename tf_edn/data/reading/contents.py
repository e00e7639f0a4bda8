"""An open source of channels, and the formats that open one."""

import lzma
import struct
import tokenize
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from tf_edn.data.reading import candidates, selection
from tf_edn.data.reading.variable import DamageError, Variable, listed
from tf_edn.errors import InputError

# What NumPy, h5py and zipfile raise when a file is damaged.
_DAMAGE = (
    *(OSError, ValueError, TypeError, LookupError, EOFError, RuntimeError, SyntaxError, ArithmeticError),
    *(zipfile.BadZipFile, zlib.error, lzma.LZMAError, struct.error, tokenize.TokenError),
)


@dataclass
class Contents:
    format: str
    variables: list[Variable]
    # MATLAB stores [a, b, 1] as [a, b], and [a] as [1, a].
    drops_trailing_ones: bool = False
    notes: list[str] = field(default_factory=list)

    def candidate_keys(self) -> list[str]:
        """The keys that could hold channels."""
        return [candidate.key for candidate in candidates.find(self.variables)]

    def select(self, key: str | None) -> Variable:
        """The numeric array that `key` names. Without a key, only one variable may look like a channel."""
        if key is None:
            key, others = candidates.choose(self.variables)
            if others:
                self.notes.append(f"read {key!r}: `key` can choose {listed(others)} instead")
        return selection.select(self.variables, key)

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
    except MemoryError:
        raise InputError(f"{prefix}there is not enough memory to read it") from None
    except PermissionError:
        raise DamageError(f"{prefix}permission to read it is denied, or another program has locked it") from None
    except _DAMAGE as error:
        cause = ascii(" ".join(str(error).split())[:300] or type(error).__name__)[1:-1]
        raise DamageError(f"{prefix}it cannot be read, and may be damaged: {cause}") from error
