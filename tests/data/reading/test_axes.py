import math
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tf_edn.data.reading import Sizes, arrange, load_channels, read_channel_file
from tf_edn.errors import InputError

NAMES = ["drop", "drop", "user", "rx", "tx", "time", "subcarrier", "part"]


@settings(max_examples=60)
@given(
    order=st.permutations(NAMES),
    count=st.integers(1, 6),
    sizes=st.lists(st.integers(1, 3), min_size=6, max_size=6),
    memory=st.sampled_from("CF"),
    block=st.integers(1, 40),
)
@pytest.mark.filterwarnings("ignore:.*become separate drops")
def test_every_stored_value_lands_where_its_axes_say(tmp_path_factory, order, count, sizes, memory, block):
    axes = order[:count]
    shape = [2 if name == "part" else size for name, size in zip(axes, sizes, strict=False)]
    stored = np.arange(2.0, 2 + math.prod(shape)).reshape(shape) * (1 if "part" in axes else 1 + 2j)
    path = tmp_path_factory.getbasetemp() / "axes.npy"
    np.save(path, np.array(stored, order=memory))
    with mock.patch.object(arrange, "BLOCK_VALUES", block):
        file = read_channel_file(path, axes=",".join(axes))

    folded = load_channels(path, axes=",".join(axes))
    assert file.channels.size * (1 + ("part" in axes)) == stored.size
    for index, value in np.ndenumerate(stored):
        drop, scene, at = 0, 0, dict(zip(axes, index, strict=True))
        for name, size, position in zip(axes, shape, index, strict=True):
            drop = drop * size + position if name in ("drop", "time", "subcarrier") else drop
            scene = scene * size + position if name == "drop" else scene
        found = file.channels[scene, *(at.get(name, 0) for name in ("user", "time", "subcarrier", "rx", "tx"))]
        assert found == folded[drop, at.get("user", 0), at.get("rx", 0), at.get("tx", 0)]
        assert value == ((found.real, found.imag)[at["part"]] if "part" in at else found)


@given(order=st.permutations(range(5)))
def test_distinct_sizes_settle_the_axes_in_any_order(tmp_path_factory, gaussian, order):
    h = gaussian(7, 4, 3, 8)
    path = tmp_path_factory.getbasetemp() / "inferred.npy"
    np.save(path, np.stack([h.real, h.imag], -1).transpose(order))
    np.testing.assert_array_equal(read_channel_file(path, sizes=Sizes(4, 3, (8,))).channels[:, :, 0, 0], h)


@pytest.mark.parametrize("shape", [(50, 8), (8, 50), (50, 1, 8), (1, 50, 1, 8), (50, 1, 8, 1)])
def test_a_pool_needs_no_axes(saved, gaussian, shape):
    assert read_channel_file(saved(gaussian(*shape)), sizes=Sizes(4, 1, (8,))).channels.shape == (1, 50, 1, 1, 1, 8)


@pytest.mark.parametrize(
    "shape, hint",
    [
        ((8, 8), "tx,user or user,tx"),
        ((4, 4, 8), "user,drop,tx or drop,user,tx"),
        ((20, 5, 8), "user,drop,tx or drop,user,tx"),
        ((20, 1, 8, 4), "deepmimo or drop,rx,tx,user"),
        ((3, 4, 1, 1, 8, 1, 6), "sionna"),
        ((20, 1, 1, 8, 1, 4), "sionna-rt or drop,drop,drop,tx,rx,user"),
    ],
)
def test_axes_that_read_two_ways_are_refused(saved, gaussian, shape, hint):
    with pytest.raises(InputError, match=f"more than one way, such as {hint}: .*`axes`"):
        read_channel_file(saved(gaussian(*shape)), sizes=Sizes(4, 1, (8,)))


@pytest.mark.parametrize(
    "axes, cause",
    [
        (None, "more than one way"),
        ("user,tx", "names 2 axes"),
        ("user,user,tx", "only drop may repeat"),
        ("user,antenna,tx", "no 'antenna'"),
        ("user,part,tx", "in a real array"),
        ("user,rx,(column row)", "only one size"),
        ("user,rx,(column=3 row)", "axis of 8, which it does not fill"),
        ("user,rx,(column=2 row=2)", "does not fill"),
        ("user,rx,(column=0 row)", "does not fill"),
        ("user=4,rx,tx", "axis of 5"),
        ("user,rx,(tx row=2)", "tx as well as column or row"),
        ("user,rx,(polarisation=4 tx)", "4 polarisations"),
        ("user,rx,(column=4 row=2", "brackets"),
        ("user,rx,((column=4) row=2)", "brackets"),
        ("user,,tx", "brackets"),
        ("user rx tx", "between commas"),
        (("user", "rx", "tx"), "should be text"),
    ],
)
def test_wrong_axes_are_refused(saved, gaussian, axes, cause):
    with pytest.raises(InputError, match=cause):
        load_channels(saved(gaussian(5, 2, 8)), axes=axes)


@pytest.mark.parametrize("axes", [None, "user,rx,tx"])
def test_sizes_that_do_not_match_the_system_are_refused(saved, gaussian, axes):
    with pytest.raises(InputError, match="1 rx and 64 tx.*system.array.antennas"):
        read_channel_file(saved(gaussian(5, 1, 8)), axes=axes, sizes=Sizes(4, 1, (64,)))


@settings(max_examples=60)
@given(
    order=st.permutations(range(7)),
    seams=st.lists(st.booleans(), min_size=6, max_size=6),
    memory=st.sampled_from("CF"),
    block=st.integers(1, 200),
)
def test_packed_and_planar_axes_merge_in_port_order(gaussian, order, seams, memory, block):
    sizes = {"user": 5, "subcarrier": 3, "rx": 2, "polarisation": 2, "column": 4, "row": 3, "part": 2}
    h = gaussian(5, 3, 2, 24)
    planar = np.empty(tuple(sizes.values()), np.float32)
    for polarisation, column, row in np.ndindex(2, 4, 3):
        port = h[..., 12 * polarisation + 3 * column + row]
        planar[..., polarisation, column, row, :] = np.stack([port.real, port.imag], -1)
    groups = [list(group) for group in np.split(np.array(list(sizes))[order], 1 + np.flatnonzero(seams))]
    stored = planar.transpose(order).reshape([math.prod(sizes[name] for name in group) for group in groups])
    # Each group leaves out its first size.
    axes = ",".join(f"({' '.join([first, *(f'{name}={sizes[name]}' for name in rest)])})" for first, *rest in groups)
    with mock.patch.object(arrange, "BLOCK_VALUES", block):
        file = read_channel_file(np.array(stored, order=memory), axes=axes)
    np.testing.assert_array_equal(file.channels[0, :, 0], h)
    np.testing.assert_array_equal(read_channel_file(stored, axes=file.axes).channels, file.channels)


@pytest.mark.parametrize(
    "axes", ["user,(tx polarisation=2)", " User , [column = 4, polarization=2] ", "user=3,(row=4 polarisation)"]
)
def test_other_ways_to_say_that_the_polarisation_runs_fastest(gaussian, axes):
    h = gaussian(3, 8)
    np.testing.assert_array_equal(load_channels(h, axes=axes)[0, :, 0], h[:, [0, 2, 4, 6, 1, 3, 5, 7]])


def test_sionna_rts_default_output_is_a_pair_of_parts(gaussian):
    h = gaussian(5, 2, 1, 8, 1, 3)
    np.testing.assert_array_equal(
        load_channels((h.real, h.imag), axes="part,sionna-rt"), np.moveaxis(h[:, :, 0, :, 0], 3, 0)
    )


def test_an_array_is_neither_changed_nor_shared(gaussian):
    h = gaussian(6, 8)
    file = read_channel_file(h, axes="user,tx", conjugate=True, offset=0.5)
    assert not np.shares_memory(file.channels, h)
    np.testing.assert_array_equal(h, gaussian(6, 8))
    np.testing.assert_array_equal(file.channels.reshape(6, 8), (h - (0.5 + 0.5j)).conj())


@pytest.mark.parametrize(
    "source, cause",
    [([[1j], [1j, 2j]], "one array"), ({"H": 1j}, "got dict"), (np.ma.masked_equal([1j, 2j], 1j), "masked")],
)
def test_what_is_not_an_array_is_refused(source, cause):
    with pytest.raises(InputError, match=cause):
        read_channel_file(source, axes="tx")


def test_a_wideband_system_finds_its_samples_or_names_the_mismatch(gaussian):
    h, sizes = gaussian(20, 2, 8, 6), Sizes(4, 2, (8,), samples=6)
    np.testing.assert_array_equal(read_channel_file(h, sizes=sizes).channels[0, :, 0], np.moveaxis(h, 3, 1))
    with pytest.raises(InputError, match="5 subcarriers, but the system's band has 6 samples"):
        read_channel_file(h[..., :5], axes="deepmimo", sizes=sizes)
    with pytest.raises(InputError, match="no subcarrier axis"):
        read_channel_file(h[..., 0], axes="user,rx,tx", sizes=sizes)
    with pytest.raises(InputError, match="on 6 subcarriers.*system.band"):
        read_channel_file(h[..., :5], sizes=sizes)


def over_subcarriers(gaussian, users, subcarriers, turns):
    """[users, 16 tx, subcarriers] of 3 paths, whose phases part by up to `turns` from one subcarrier to the next."""
    delays = np.random.default_rng(0).uniform(0, turns, (users, 3, 1))
    return gaussian(users, 16, 3) @ np.exp(-2j * np.pi * delays * np.arange(subcarriers))


@pytest.mark.parametrize("users, turns", [(40, 0), (40, 0.01), (40, 0.9), (2, 0.01), (1, 0.01)])
def test_subcarriers_are_not_taken_for_users(gaussian, users, turns):
    h, sizes = over_subcarriers(gaussian, users, 4, turns), Sizes(4, 1, (16,))
    with pytest.raises(InputError, match="near copies.*`axes`"):
        read_channel_file(h, sizes=sizes)
    assert read_channel_file(h, axes="user,tx,subcarrier", sizes=sizes).notes == ()


def test_subcarriers_that_are_taken_for_drops_get_a_note(gaussian):
    file = read_channel_file(over_subcarriers(gaussian, 4, 30, 0.01), sizes=Sizes(4, 1, (16,)))
    assert "each drop is a near copy" in file.notes[0]


def test_a_grid_of_positions_is_still_a_pool():
    grid = np.exp(1j * np.pi * np.linspace(-1, 1, 900)[:, None] * np.arange(16))
    assert read_channel_file(grid, sizes=Sizes(4, 1, (16,))).axes == "user,tx"


@pytest.mark.parametrize("shape", [(2, 3, 4), (9, 3, 4), (500, 3, 4)])
def test_unrelated_users_are_never_called_copies(shape):
    for seed in range(25):
        h = np.random.default_rng(seed).standard_normal((*shape, 2)).view(complex)[..., 0]
        assert read_channel_file(h, sizes=Sizes(3, 1, (4,))).notes == ()
