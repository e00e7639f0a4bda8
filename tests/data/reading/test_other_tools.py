"""Files that torch, Octave and TensorFlow wrote themselves: see written/write.py."""

import io
import os
import pickle
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tf_edn.data import load_channels
from tf_edn.errors import InputError

AXES = "user,rx,tx,subcarrier"


@pytest.mark.parametrize("name", ["zip.pt", "legacy.pt", "protocol5.pt"])
def test_torchs_tensors(written, written_channels, name):
    keys = ["single", "double", "conjugated", "strided", "parameter", "marked", "listed", "nested.users.H", "numpy"]
    for key in [*keys, "dataset.tensors[0]", *["half"] * (name == "zip.pt")]:
        assert_array_equal(load_channels(written / name, key, AXES), written_channels, key)
    for key in ("half_parts", "bfloat_parts"):
        assert_array_equal(load_channels(written / name, key, AXES + ",part"), written_channels, key)
    assert load_channels(written / name, "double", AXES).dtype == np.complex128
    with pytest.raises(InputError, match="sparse_tensor', which is never loaded"):
        load_channels(written / name, "sparse")


def repacked(source, target, **parts):
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            new.writestr(name, parts.get(name.partition("/")[2], old.read(name)))
    return target


def test_a_bare_tensor_also_from_a_big_endian_machine(written, written_channels, tmp_path):
    assert_array_equal(load_channels(written / "bare.pt", axes=AXES), written_channels)
    values = np.moveaxis(written_channels, 0, 3).astype(">c8").tobytes()
    swapped = repacked(written / "bare.pt", tmp_path / "big.pt", byteorder=b"big", **{"data/0": values})
    assert_array_equal(load_channels(swapped, axes=AXES), written_channels)


def test_nothing_in_a_torch_file_is_run(written, tmp_path):
    class Trap:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    trap = pickle.dumps({"H": Trap()}, 2)
    legacy = io.BytesIO((written / "legacy.pt").read_bytes())
    for _ in range(3):
        pickle.load(legacy)
    (tmp_path / "legacy.pt").write_bytes(legacy.getvalue()[: legacy.tell()] + trap + pickle.dumps([], 2))
    for path in (tmp_path / "legacy.pt", repacked(written / "bare.pt", tmp_path / "zip.pt", **{"data.pkl": trap})):
        with pytest.raises(InputError, match="mkdir', which is never loaded"):
            load_channels(path)
    assert not (tmp_path / "ran").exists()


def test_a_tensor_cannot_reach_past_its_storage(written, tmp_path):
    short = repacked(written / "bare.pt", tmp_path / "short.pt", **{"data/0": bytes(119 * 8)})
    with pytest.raises(InputError, match="needs more values than are stored"):
        load_channels(short, axes=AXES)


def test_a_pickle_that_holds_itself_ends(written, tmp_path):
    loop = []
    loop += [loop] * 50
    path = repacked(written / "bare.pt", tmp_path / "loop.pt", **{"data.pkl": pickle.dumps({"H": loop}, 2)})
    for key, cause in ((None, "no numeric array"), ("H", "past the limit")):
        with pytest.raises(InputError, match=cause):
            load_channels(path, key)


@pytest.mark.parametrize("name", ["octave.h5", "octave_v6.mat", "octave_v7.mat"])
def test_octaves_arrays_cells_and_structs(written, written_channels, name):
    for key in ("H", "dataset[0].user.channel", "users.H"):
        assert_array_equal(load_channels(written / name, key, AXES + ",time"), written_channels, key)
    assert_array_equal(load_channels(written / name, "many", "tx").ravel(), 1j * np.arange(1, 13))
    for key, cause in (("nothing", "an empty array"), ("letters", "not a numeric array"), ("H/value", "from 'H'")):
        with pytest.raises(InputError, match=cause):
            load_channels(written / name, key, AXES)


def test_tensorflows_records(written, written_channels):
    path, flat = written / "sounder.tfrecords", "user,(rx=2 tx subcarrier=4 part)"
    assert_array_equal(load_channels(path, "csi", AXES + ",part"), written_channels)
    assert_array_equal(load_channels(path, "complex", AXES), written_channels)
    assert_array_equal(load_channels(path, "floats", flat), written_channels)
    assert_array_equal(load_channels(path, "integers", flat), -2 * written_channels)
    for key, cause in (("ragged", r"record 1 has complex128 \[2, 2, 4\]"), ("site", "not a serialised numeric tensor")):
        with pytest.raises(InputError, match=cause):
            load_channels(path, key, AXES)
