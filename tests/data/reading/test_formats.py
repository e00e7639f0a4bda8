import itertools
import pickle
import struct
import subprocess
import sys
import tracemalloc

import h5py
import numpy as np
import pytest
import scipy.io

from tf_edn import limits
from tf_edn.data.reading import arrange, channel_file, load_channels
from tf_edn.errors import InputError

AXES = "drop,user,rx,tx"
# Small integers, which every precision holds exactly.
H = np.random.default_rng(0).integers(-99, 99, (3, 4, 2, 5, 2)) @ [1, 1j]
PARTS = np.stack([H.real, H.imag], -1)


def compound(h, names=("real", "imag"), kind="f8"):
    packed = np.empty(h.shape, [(name, kind) for name in names])
    packed[names[0]], packed[names[1]] = h.real, h.imag
    return packed


def cells(arrays, shape=None):
    boxed = np.empty(len(arrays), object)
    boxed[:] = list(arrays)
    return boxed.reshape(shape or (1, -1), order="F")


def npy(path, H):
    with path.open("wb") as file:
        np.save(file, H)


def npz(path, **arrays):
    with path.open("wb") as file:
        np.savez_compressed(file, **arrays)


def hdf5(path, **arrays):
    with h5py.File(path, "w", userblock_size=1024) as file:
        for name, array in arrays.items():
            file.create_dataset(name, data=array, compression="gzip")


def v5(path, **arrays):
    with path.open("wb") as file:
        scipy.io.savemat(file, arrays, do_compression=True)


def v73(path, **arrays):
    """As MATLAB writes: axes reversed, complex as a compound, cells as references and structs as groups."""
    numbers = itertools.count()

    def put(group, name, value):
        if isinstance(value, dict):
            item, kind = group.create_group(name), "struct"
            for field, inner in value.items():
                put(item, field, inner)
        elif value.dtype.names:
            item, kind = group.create_group(name), "struct"
            for field in value.dtype.names:
                del put(item, field, value[field]).attrs["MATLAB_class"]
        elif value.dtype == object:
            item, kind = group.create_dataset(name, value.T.shape, h5py.ref_dtype), "cell"
            for index, cell in np.ndenumerate(value.T):
                item[index] = put(group.file.require_group("#refs#"), str(next(numbers)), cell).ref
        else:
            item = group.create_dataset(name, data=(compound(value) if np.iscomplexobj(value) else value).T)
            kind = "double"
        item.attrs["MATLAB_class"] = np.bytes_(kind)
        return item

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in arrays.items():
            put(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


@pytest.fixture
def path(tmp_path):
    """The suffix says nothing about the format."""
    return tmp_path / "mes données.dat"


@pytest.fixture(params=["whole", "in pieces"])
def either_way(request, monkeypatch):
    if request.param == "in pieces":
        monkeypatch.setattr(arrange, "BLOCK_VALUES", 30)
        monkeypatch.setattr(channel_file, "IN_MEMORY_BYTES", 0)


def refusal(*arguments, **options):
    with pytest.raises(InputError) as caught:
        load_channels(*arguments, **options)
    assert "\n" not in str(caught.value)
    assert str(caught.value).startswith(str(arguments[0]))
    return str(caught.value)


@pytest.mark.parametrize("write", [npy, npz, hdf5, v5, v73])
def test_any_precision_and_order_gives_the_same_channels(write, path, either_way):
    for stored in (H, H.astype("c8"), H.astype(">c16"), H.astype(">c8"), np.asfortranarray(H)):
        write(path, H=stored)
        np.testing.assert_array_equal(load_channels(path, axes=AXES), H, strict=False)
    for kind in ("f2", ">f4", "f8", "i2"):
        write(path, H=PARTS.astype(kind))
        np.testing.assert_array_equal(load_channels(path, axes=AXES + ",part"), H)


@pytest.mark.parametrize("write", [npy, npz, hdf5])
@pytest.mark.parametrize("names, kind", [(("real", "imag"), "f8"), (("r", "i"), "i2"), (("Re", "Im"), ">f4")])
def test_a_compound_type_is_complex(write, names, kind, path):
    write(path, H=compound(H, names, kind))
    np.testing.assert_array_equal(load_channels(path, axes=AXES), H)


@pytest.mark.parametrize("write", [npz, hdf5, v5, v73])
def test_two_variables_are_joined_only_when_asked(write, path, either_way):
    write(path, H_r=H.real, H_i=H.imag)
    np.testing.assert_array_equal(load_channels(path, "H_r, H_i", AXES, conjugate=True), H.conj())
    assert "`key='H_r,H_i'`" in refusal(path, axes=AXES)
    assert "real only" in refusal(path, "H_r", AXES)


@pytest.mark.parametrize("write", [v5, v73])
def test_matlab_cells_stack_and_count_from_zero(write, path, either_way):
    write(path, row=cells(H), grid=cells(H.swapaxes(0, 1).reshape(12, 2, 5), (3, 4)), site={"H": H}, flat=H[0, 0])
    np.testing.assert_array_equal(load_channels(path, "row", AXES), H)
    np.testing.assert_array_equal(load_channels(path, "grid", AXES), H)
    np.testing.assert_array_equal(load_channels(path, "site.H", AXES), H)
    np.testing.assert_array_equal(load_channels(path, "row[2]", "user,rx,tx"), H[2:])
    np.testing.assert_array_equal(load_channels(path, "grid[4]", "rx,tx")[0, 0], H[1, 1])
    np.testing.assert_array_equal(load_channels(path, "flat", "rx,tx,subcarrier,time"), H[:1, :1])
    assert "3 cells, counted from 0" in refusal(path, "row[3]", AXES)


@pytest.mark.parametrize("write", [v5, v73])
def test_a_key_walks_through_cells_and_structs(write, path, either_way):
    def station(users):
        return {"user": cells([{"channel": h, "loc": np.ones((1, 3))} for h in users]), "loc": np.ones((1, 3))}

    structs = np.empty((1, 4), [("H", object), ("id", object)])
    for user, h in enumerate(H[0]):
        structs[0, user] = h, np.ones((1, 1))
    write(path, dataset=cells([station(users) for users in H]), users=structs)
    np.testing.assert_array_equal(load_channels(path, "dataset.user.channel", AXES), H)
    np.testing.assert_array_equal(load_channels(path, "dataset[1].user.channel", "user,rx,tx"), H[1:2])
    np.testing.assert_array_equal(load_channels(path, "dataset.user[2].channel", "drop,rx,tx"), H[:, 2:3])
    np.testing.assert_array_equal(load_channels(path, "users.H", "user,rx,tx"), H[:1])
    for key in ("users[3].H", "users.H[3]"):
        np.testing.assert_array_equal(load_channels(path, key, "rx,tx"), H[:1, 3:])
    assert "'users.H', 'dataset.user.channel'" in refusal(path)
    assert "a struct with" in refusal(path, "dataset[0].user")
    assert "goes on with '.chanel'" in refusal(path, "dataset[0].user.chanel")
    assert "counted from 0, as in a[0].b" in refusal(path, "dataset{1}.user.channel")

    # DeepMIMO's one base station needs no key, and MATLAB stores a blocked user as real.
    write(path, dataset=cells([station([np.zeros((2, 5)), *H[0]])]))
    with pytest.warns(UserWarning, match="left out 1 all-zero users of 5"):
        np.testing.assert_array_equal(load_channels(path, axes="user,rx,tx,subcarrier"), H[:1])


def test_a_squeezed_matlab_array_does_not_lose_its_tx_axis(path):
    v5(path, H=H[0, :, 0], row=H[0, 0, 0])
    assert "names 3 axes" in refusal(path, "H", "user,rx,tx")
    np.testing.assert_array_equal(load_channels(path, "row", "tx"), H[:1, :1, :1])


@pytest.mark.parametrize("order, mark", [("<", b"\x00\x01IM"), (">", b"\x01\x00MI")])
def test_matlab_stores_doubles_in_narrower_types_and_either_byte_order(order, mark, path):
    def element(kind, data):
        return struct.pack(order + "II", kind, len(data)) + data + bytes(-len(data) % 8)

    real, imaginary = np.array([1, 200, 3, 4], "u1"), np.array([-300, 2, 3, 4], order + "i2")
    flags, shape = struct.pack(order + "II", 0x806, 0), struct.pack(order + "ii", 2, 2)
    name = struct.pack(order + "I", 1 << 16 | 1) + b"H\0\0\0"
    body = element(6, flags) + element(5, shape) + name + element(2, real.tobytes()) + element(3, imaginary.tobytes())
    path.write_bytes(b"MATLAB 5.0 MAT-file".ljust(124) + mark + element(14, body))
    direct = scipy.io.loadmat(path, appendmat=False)["H"]
    np.testing.assert_array_equal(direct, [[1 - 300j, 3 + 3j], [200 + 2j, 4 + 4j]])
    np.testing.assert_array_equal(load_channels(path, axes="user,tx")[0, :, 0], direct, strict=True)


@pytest.mark.parametrize("write", [npz, hdf5, v5, v73])
def test_amplitude_and_phase_are_joined_only_when_asked(write, path, either_way):
    write(path, H_abs=np.abs(H), H_angle=np.angle(H))
    np.testing.assert_allclose(load_channels(path, "H_abs@H_angle", AXES), H, atol=1e-12)
    assert "`key='H_abs@H_angle'`" in refusal(path, axes=AXES)
    assert "come first" in refusal(path, "H_angle@H_abs", AXES)


def test_degrees_and_decibels_are_refused_and_unwrapped_radians_are_not(path):
    ramp = np.outer([1, 2, -3], np.arange(40))
    npz(path, one=np.ones((3, 40)), ramp=ramp, degrees=np.angle(np.exp(1j * ramp), deg=True), db=np.full((3, 40), -80))
    np.testing.assert_allclose(load_channels(path, "one@ramp", "user,tx")[0, :, 0], np.exp(1j * ramp))
    assert "in degrees" in refusal(path, "one@degrees", "user,tx")
    assert "not in dB" in refusal(path, "db@ramp", "user,tx")


def test_a_name_may_hold_the_marks_of_a_key(path):
    npz(path, **{"H@28GHz, v1.2[a]": H, "H": 2 * H})
    np.testing.assert_array_equal(load_channels(path, "H@28GHz, v1.2[a]", AXES), H)


@pytest.mark.parametrize("version, swmr", [("earliest", False), ("latest", False), ("latest", True)])
def test_an_hdf5_file_that_another_program_holds_open_is_read(path, version, swmr):
    holder = (
        f"import h5py, sys; file = h5py.File(sys.argv[1], 'w', libver={version!r}); file['H'] = [1j, 2]; file.flush(); "
        f"{'file.swmr_mode = True; ' * swmr}print(flush=True); input()"
    )
    with subprocess.Popen([sys.executable, "-c", holder, path], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        other.stdout.readline()
        with pytest.warns(UserWarning, match="another program has it open"):
            assert load_channels(path).ravel().tolist() == [1j, 2]
        other.communicate(b"\n")


def test_an_hdf5_file_that_the_caller_is_writing_is_read(path):
    with h5py.File(path, "w") as file, pytest.warns(UserWarning, match="has it open"):
        file.create_dataset("H", data=H, chunks=True)
        np.testing.assert_array_equal(load_channels(path, axes=AXES), H)


@pytest.mark.parametrize("write", [v5, v73])
def test_ragged_cells_are_refused(write, path):
    write(path, H=cells([H[0], H[1], H[2, :3]]))
    assert "differ in shape" in (message := refusal(path, axes=AXES))
    assert "`key='H[2]'`" in message


@pytest.mark.parametrize("write", [npz, hdf5, v5, v73])
def test_only_a_lone_candidate_is_taken_without_a_key(write, path):
    write(path, H=H, positions=np.ones((4, 3)))
    np.testing.assert_array_equal(load_channels(path, axes=AXES), H)
    write(path, down=H, up=H)
    assert "`key` from 'down', 'up'" in refusal(path, axes=AXES)
    assert "no variable 'H'" in refusal(path, "H", AXES)


class Trap:
    def __init__(self, marker):
        self.marker = marker

    def __reduce__(self):
        return self.marker.touch, ()


@pytest.mark.parametrize("write", [npy, npz, lambda path, H: path.write_bytes(pickle.dumps(H))])
def test_a_pickle_is_never_loaded(write, path, tmp_path):
    write(path, H=np.array([Trap(tmp_path / "ran")]))
    for key in (None, "H"):
        assert "never loaded" in refusal(path, key, "tx")
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("write", [npy, npz, hdf5, v5, v73])
def test_a_truncated_file_is_refused(write, path):
    write(path, H=H)
    content = path.read_bytes()
    for size in (0, 7, 130, len(content) // 2, len(content) - 9):
        path.write_bytes(content[:size])
        refusal(path, axes=AXES)


def test_a_missing_file_and_a_foreign_one_are_named(path):
    assert "no such file" in refusal(path)
    path.write_bytes(b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\x01")
    assert "none of: NumPy .npy" in refusal(path)


@pytest.mark.parametrize("value, word", [(np.nan, "NaN"), (complex(0, np.inf), "infinity")])
def test_a_value_that_is_not_finite_is_refused_with_its_position(path, either_way, value, word):
    broken = H.copy()
    broken[2, 3, 0, 4] = value
    v73(path, H=broken)
    assert f"{word} at [2, 3, 0, 4] (drop 2, user 3, rx 0, tx 4)" in refusal(path, axes=AXES)


def test_values_shifted_into_the_unit_interval_need_an_offset(path):
    npy(path, PARTS / 256 + 0.5)
    assert "`offset=0.5`" in refusal(path, axes=AXES + ",part")
    np.testing.assert_array_equal(load_channels(path, axes=AXES + ",part", offset=0.5), H / 256)
    np.testing.assert_array_equal(load_channels(path, axes=AXES + ",part", offset=0), H / 256 + 0.5 + 0.5j)


def test_all_zero_users_are_left_out_and_counted(path, either_way):
    npy(path, H * np.array([1, 0, 1, 0])[:, None, None])
    with pytest.warns(UserWarning, match="left out 2 all-zero users of 4"):
        np.testing.assert_array_equal(load_channels(path, axes=AXES), H[:, [0, 2]])
    npy(path, 0 * H)
    assert "every channel" in refusal(path, axes=AXES)


@pytest.mark.parametrize("shape", [(10**9, 1, 64), (4, 1, 10**6), (4, 10**3, 64), (10**7, 16, 1024)])
def test_a_file_past_the_limits_is_refused_before_it_is_read(path, shape):
    with h5py.File(path, "w") as file:
        file.create_dataset("H", shape, "c8", chunks=(1, 1, 64))
    assert "past the limit" in refusal(path, axes="user,rx,tx")


@pytest.mark.parametrize("write, advice", [(npz, ".npy or HDF5"), (v5, "-v7.3")])
def test_a_format_that_loads_whole_is_limited_by_its_unpacked_size(write, advice, path, monkeypatch):
    write(path, H=np.full((1000, 64), 1 - 1j))
    monkeypatch.setattr(limits, "MAX_LOADED_BYTES", 10 * path.stat().st_size)
    assert advice in refusal(path, axes="user,tx")


@pytest.mark.parametrize("write", [npy, hdf5])
def test_a_large_file_is_never_in_memory_whole(write, path, monkeypatch):
    large = np.tile(np.arange(64, dtype="c8") * 1j, (16384, 1))
    write(path, H=large)
    monkeypatch.setattr(arrange, "BLOCK_VALUES", 1 << 15)
    monkeypatch.setattr(channel_file, "IN_MEMORY_BYTES", 1 << 20)
    tracemalloc.start()
    channels = load_channels(path, axes="user,tx")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < large.nbytes / 4
    np.testing.assert_array_equal(channels[0, :, 0], large)
