import h5py
import numpy as np
import pytest
import scipy.io

from tf_edn.data.reading import arrange, read_channel_file
from tf_edn.errors import InputError

NUMBERS = (1, 2, 3, 10, 11, 100)


@pytest.fixture
def h(gaussian):
    return gaussian(6, 2, 8)


@pytest.fixture
def folder(tmp_path, h):
    (path := tmp_path / "site [é] *?").mkdir()
    for number, user in zip(NUMBERS, h, strict=True):
        np.save(path / f"position_{number}.npy", user)
    return path


def read(path, key=None, axes="user,rx,tx"):
    file = read_channel_file(path, key, axes)
    return file.channels.squeeze(), " ".join(file.notes)


def test_files_come_in_natural_order_and_litter_is_ignored(folder, h, monkeypatch):
    monkeypatch.setattr(arrange, "BLOCK_VALUES", 40)
    for name in (".DS_Store", "._position_1.npy", "Thumbs.db", "plot.png", "position_2.npy~"):
        (folder / name).write_bytes(b"\0\0\0\1Bud1\2")
    (folder / "README.txt").write_text("Six positions at 3.5 GHz\n")
    (folder / "position_1.json").write_text('{"x": "near"}')
    (folder / "old").mkdir()
    values, notes = read(folder)
    np.testing.assert_array_equal(values, h)
    assert not notes


def test_other_arrays_are_left_out_and_named(folder, h):
    for number in NUMBERS:
        np.save(folder / f"coordinates_{number}.npy", np.ones(3))
    np.save(folder / "all.npy", h)
    np.save(folder / "settings.npy", {"carrier": 2e9})
    values, notes = read(folder)
    np.testing.assert_array_equal(values, h)
    assert "left out 'all.npy', 'coordinates_1.npy'" in notes


def test_a_channel_under_another_name_is_read_and_named(folder, h):
    np.save(folder / "position_3 copy.npy", h[2])
    values, notes = read(folder)
    assert len(values) == 7 and "also read 'position_3 copy.npy'" in notes


@pytest.mark.parametrize(
    "spoil, cause",
    [
        (lambda path: path.write_bytes(b""), "is empty"),
        (lambda path: path.write_bytes(path.read_bytes()[:-9]), "truncated"),
        (lambda path: path.write_bytes(b"x" + path.read_bytes()[1:]), "damaged"),
        (lambda path: np.save(path, np.ones((2, 7), complex)), r"complex128 \[2, 7\]"),
    ],
)
@pytest.mark.parametrize("number", [1, 10])
def test_a_bad_file_of_the_series_is_never_skipped(folder, spoil, cause, number):
    spoil(folder / f"position_{number}.npy")
    with pytest.raises(InputError, match=f"'position_{number}.npy'.*{cause}"):
        read(folder)


def test_one_channel_in_two_formats_is_refused(folder, h):
    scipy.io.savemat(folder / "position_2.mat", {"H": h[1]})
    with pytest.raises(InputError, match="keep one format"):
        read(folder)


def test_a_key_applies_to_each_file(tmp_path, h):
    for name, user in zip("aBcdEf", h, strict=True):
        if name < "c":
            scipy.io.savemat(tmp_path / f"{name}.mat", {"re": user.real, "im": user.imag, "up": 2 * user})
        else:
            with h5py.File(tmp_path / f"{name}.h5", "w") as file:
                file.update(re=user.real, im=user.imag, up=2 * user)
    np.testing.assert_array_equal(read(tmp_path, "re,im")[0], h)
    with pytest.raises(InputError, match="choose with `key`"):
        read(tmp_path)


def test_a_table_for_each_position(tmp_path, h):
    for number, user in zip(NUMBERS, h, strict=True):
        pairs = user[0].view(np.float32).reshape(8, 2)
        np.savetxt(tmp_path / f"{number}.txt", pairs, header="re im")
    (tmp_path / "README.txt").write_text("One file for each position.")
    for axes in ("user,tx", "user,tx,part"):
        np.testing.assert_array_equal(read(tmp_path, axes=axes)[0], h[:, 0])


def test_a_folder_without_channels_says_so(tmp_path):
    with pytest.raises(InputError, match="holds no files"):
        read(tmp_path)
    (tmp_path / "notes.txt").write_text("to do")
    with pytest.raises(InputError, match="no file of channels"):
        read(tmp_path)
