"""Room for a file's channels, in the order that training draws them."""

import math
import shutil
import tempfile
from typing import IO

import numpy as np

from tf_edn.errors import InputError

IN_MEMORY_BYTES = 1 << 28


class Store:
    """An array that is filled in pieces: in memory if it is small, or else in a nameless temporary file."""

    def __init__(self, shape: tuple[int, ...], dtype: np.dtype) -> None:
        self._shape, self._dtype = shape, dtype
        size = math.prod(shape) * dtype.itemsize
        self._memory = np.empty(shape, dtype) if size <= IN_MEMORY_BYTES else None
        if self._memory is None:
            self._file = _reserve(size)

    def view(self) -> np.ndarray:
        """A fresh map each time, so that what was written leaves memory once the view is dropped."""
        if self._memory is not None:
            return self._memory
        return np.asarray(np.memmap(self._file, self._dtype, "r+", shape=self._shape))

    def __del__(self) -> None:
        if hasattr(self, "_file"):
            self._file.close()


def _reserve(size: int) -> IO[bytes]:
    # Writing through a map to a full disk would kill the process without a message.
    folder = tempfile.gettempdir()
    if shutil.disk_usage(folder).free < size:
        raise InputError(f"its working copy needs {size:,} bytes in {folder}: set TMPDIR to a folder with room")
    file = tempfile.TemporaryFile()  # noqa: SIM115
    file.truncate(size)
    return file
