"""A truncated or altered file gives channels or an InputError, in little time and memory."""

import os
import random
import tracemalloc

import h5py
import numpy as np
import pytest

from tf_edn.data.reading import isolation, read_channel_file
from tf_edn.errors import InputError

AXES = "user,rx,tx,subcarrier"
# The key and axes, and whether checksums cover every value.
FILES = {
    "zip.pt": ("strided", AXES, True),
    "legacy.pt": ("nested.users.H", AXES, False),
    "protocol5.pt": ("numpy", AXES, True),
    "sounder.tfrecords": ("complex", AXES, True),
    "octave_v6.mat": ("dataset[0].user.channel", AXES, False),
    "octave_v7.mat": ("users.H", AXES, True),
    "octave.h5": ("dataset[0].user.channel", AXES, False),
    "h.npy": (None, AXES, False),
    "h.npz": (None, AXES, True),
    "h.csv": (None, "user,tx", False),
}


def altered(content, rng):
    changed = bytearray(content)
    kind, at = rng.randrange(5), rng.randrange(len(content))
    if kind == 0:
        return content[:at]
    if kind == 1:
        changed[at : at + rng.randrange(9)] = rng.randbytes(rng.randrange(9))
    for _ in range(rng.randint(1, 3) * (kind > 1)):
        # Sizes and tags lie among small numbers, and not in the runs of zeros that pad them.
        while not any(content[max(0, (at := rng.randrange(len(content))) - 3) : at + 1]):
            pass
        changed[at] = rng.choice([0, 1, 0x7F, 0xFF, content[at] ^ 1 << rng.randrange(8), rng.randrange(256)])
    return bytes(changed)


def outcome(path, key, axes):
    try:
        return read_channel_file(path, key, axes).channels
    except InputError as error:
        assert str(error).startswith(str(path)) and str(error).isprintable()
        return None


@pytest.mark.parametrize("name", FILES)
@pytest.mark.filterwarnings("error")
def test_altered_copies(name, written, written_channels, tmp_path):
    key, axes, checksummed = FILES[name]
    h = np.moveaxis(written_channels, 0, 3)
    np.save(tmp_path / "h.npy", h)
    np.savez_compressed(tmp_path / "h.npz", H=h)
    np.savetxt(tmp_path / "h.csv", h[:, 0, :, 0], "%g", ",", header="a,b,c,d,e", comments="")
    source = tmp_path / name if name.startswith("h.") else written / name
    content, right, rng = source.read_bytes(), read_channel_file(source, key, axes).channels, random.Random(name)
    refused = 0
    tracemalloc.start()
    try:
        for trial in range(int(os.environ.get("FUZZ_TRIALS", 60))):
            (tmp_path / "altered").write_bytes(altered(content, rng))
            found = outcome(tmp_path / "altered", key, axes)
            refused += found is None
            if checksummed and found is not None:
                np.testing.assert_array_equal(found, right)
            if trial % 4 == 0:
                outcome(tmp_path / "altered", None, None)
        assert tracemalloc.get_traced_memory()[1] < 1 << 27
    finally:
        tracemalloc.stop()
    assert refused > 7


def test_the_parsers_behind_the_checksums(written):
    from tf_edn.data.reading.formats.tfrecord import feature_values, features

    content = (written / "sounder.tfrecords").read_bytes()
    example, rng, parsed = content[12 : 12 + int.from_bytes(content[:8], "little")], random.Random(0), 0
    for _ in range(500):
        try:
            parsed += sum(feature_values(feature) is not None for feature in features(altered(example, rng)).values())
        except InputError:
            continue
    assert parsed > 500


def test_a_shape_that_was_altered_is_noticed(tmp_path, gaussian):
    np.save(path := tmp_path / "h.npy", gaussian(6, 32))
    path.write_bytes(path.read_bytes().replace(b"(6, 32)", b"(6, 12)"))
    with pytest.raises(InputError, match="damaged.*needs 576 bytes, and it has 1,536"):
        read_channel_file(path, axes="user,tx")


def test_gigabytes_that_were_never_written_are_not_made_up(tmp_path):
    with h5py.File(tmp_path / "h.h5", "w") as file:
        file.create_dataset("H", (1 << 24, 64), "c8", chunks=(16, 64))[0] = 1j
    with pytest.raises(InputError, match="only 0.0% of that was written"):
        read_channel_file(tmp_path / "h.h5", axes="user,tx")


MISBEHAVING = """
import os
from tf_edn.data.reading import isolation

def crash(path):
    os.abort()

def spin(path):
    isolation._CPU_SECONDS = 0.05
    with isolation._Server().deadline():
        sum(range(10**15))

def swell(path):
    return b"x" * (2 << 30)
"""


@pytest.mark.parametrize(
    "fault, cause", [("crash", "crashed or hung"), ("spin", "crashed or hung"), ("swell", "memory")]
)
def test_a_library_that_misbehaves_takes_only_its_own_process_down(fault, cause, tmp_path, written, monkeypatch):
    (tmp_path / "misbehaving.py").write_text(MISBEHAVING)
    monkeypatch.syspath_prepend(tmp_path)
    isolation._shared.get().stop()  # the next one finds the module
    opener = getattr(__import__("misbehaving"), fault)
    with pytest.raises(InputError, match=cause), isolation.open_isolated(opener, written / "octave.h5"):
        pass
    assert read_channel_file(written / "octave.h5", "H", AXES).mean_gain > 0
