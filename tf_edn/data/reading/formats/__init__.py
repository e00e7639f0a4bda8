"""File formats, told apart by their content. A new one is a module here and an entry in FORMATS."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tf_edn.data.reading.contents import Contents, Format
from tf_edn.data.reading.formats.hdf5 import HDF5, MATLAB_V73
from tf_edn.data.reading.formats.matlab_v5 import MATLAB_V5
from tf_edn.data.reading.formats.numpy import NPY, NPZ
from tf_edn.data.reading.formats.sigmf import SIGMF, SUFFIXES
from tf_edn.data.reading.formats.text_table import TABLE
from tf_edn.data.reading.formats.tfrecord import TFRECORD
from tf_edn.data.reading.formats.torch import TORCH_LEGACY, TORCH_ZIP
from tf_edn.data.reading.isolation import open_isolated
from tf_edn.data.reading.variable import DamageError
from tf_edn.errors import InputError

# The first match wins: torch's files are zips too, and a MATLAB v7.3 file is also HDF5.
FORMATS = (NPY, TORCH_ZIP, NPZ, TORCH_LEGACY, MATLAB_V73, HDF5, MATLAB_V5, TFRECORD, SIGMF, TABLE)

_HEAD_BYTES = 1 << 17
_LOOK_ALIKES = {
    (b"\x80",): "it looks like a pickle, which is never loaded: save the array with numpy.save",
    (b"version https://git-lfs",): "it is a Git LFS pointer: fetch the data with 'git lfs pull'",
    (b"# Created by Octave", b"# name: ", b"Octave-1-"): "it is in Octave's own format: save it with -v7 or -hdf5",
    (b"\x1f\x8b",): "it is compressed with gzip: unpack it first",
    (b"\xd0\xcf\x11\xe0",): "it looks like an Excel workbook: save the sheet as CSV",
    (b"MATLAB 5.0 MAT",): "its MATLAB header is truncated or damaged",
}


@contextmanager
def open_file(path: Path) -> Iterator[Contents]:
    """The file's contents. The caller is `explaining` it."""
    found = _recognise(path)
    with open_isolated(found.open, path) if found.isolated else found.open(path) as contents:
        yield contents


def _recognise(path: Path) -> Format:
    if not path.is_file():
        raise InputError("it is not a regular file" if path.exists() else "no such file")
    with path.open("rb") as stream:
        head = stream.read(_HEAD_BYTES)
    if not head:
        raise DamageError("the file is empty")
    if path.name.lower().endswith(SUFFIXES):
        return SIGMF
    found = next((candidate for candidate in FORMATS if candidate.recognises(head)), None)
    if found in (None, TABLE):
        for starts, cause in _LOOK_ALIKES.items():
            if head.startswith(starts):
                raise InputError(cause)
    if found is None:
        names = ", ".join(dict.fromkeys(candidate.name for candidate in FORMATS))
        raise DamageError(f"it is damaged, or its content is none of: {names}")
    return found
