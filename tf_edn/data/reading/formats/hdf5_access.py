"""What plain HDF5, MATLAB's and Octave's share: opening the file, and reading a dataset."""

import functools
import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from tf_edn.data.reading.variable import HARMLESS_BYTES, Block, DamageError, Variable

if TYPE_CHECKING:
    import h5py

_HELD = "another program has it open for writing, or did not close it"


@contextmanager
def open_hdf5(path: Path) -> Iterator[tuple["h5py.File", list[str]]]:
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


def children(group: "h5py.Group") -> list[str]:
    """The names of its members, without the links that lead elsewhere."""
    import h5py

    return [name for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink)]


def is_group(item: Any) -> bool:
    import h5py

    return isinstance(item, h5py.Group)


def is_dataset(item: Any) -> bool:
    import h5py

    return isinstance(item, h5py.Dataset) and item.shape is not None


def dataset_variable(name: str, dataset: "h5py.Dataset", column_major: bool = False) -> Variable:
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


def _check_written(dataset: "h5py.Dataset") -> None:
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
