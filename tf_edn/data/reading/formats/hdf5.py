"""HDF5: every dataset, named by its path in the file."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from tf_edn.data.reading.contents import Contents, Format
from tf_edn.data.reading.formats import octave
from tf_edn.data.reading.formats.hdf5_access import dataset_variable, is_dataset, open_hdf5
from tf_edn.data.reading.variable import Variable

_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def _recognises(head: bytes) -> bool:
    # A user block may come first. Its size is a power of two, from 512.
    return any(head.startswith(_SIGNATURE, start) for start in (0, *(512 << shift for shift in range(8))))


@contextmanager
def _open(path: Path) -> Iterator[Contents]:
    variables: list[Variable] = []

    def visit(name: str | bytes, item: Any) -> None:
        if is_dataset(item):
            variables.append(dataset_variable(name if isinstance(name, str) else name.decode("latin-1"), item))

    with open_hdf5(path) as (file, notes):
        if octave.wrote(file):
            yield Contents("Octave's HDF5", octave.variables(file), drops_trailing_ones=True, notes=notes)
        else:
            file.visititems(visit)
            yield Contents(HDF5.name, variables, notes=notes)


HDF5 = Format("HDF5", _recognises, _open, isolated=True)
