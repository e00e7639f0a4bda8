import math
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tf_edn.data.reading import folding, load_channels
from tf_edn.data.axes import Sizes
from tf_edn.data.channel_file import read_channel_file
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
def test_every_stored_value_lands_where_its_axes_say(tmp_path_factory, order, count, sizes, memory, block):
    axes = order[:count]
    shape = [2 if name == "part" else size for name, size in zip(axes, sizes, strict=False)]
    stored = np.arange(2.0, 2 + math.prod(shape)).reshape(shape) * (1 if "part" in axes else 1 + 2j)
    path = tmp_path_factory.getbasetemp() / "axes.npy"
    np.save(path, np.array(stored, order=memory))
    with mock.patch.object(folding, "BLOCK_VALUES", block):
        file = read_channel_file(path, axes=",".join(axes))

    assert file.channels.size * (1 + ("part" in axes)) == stored.size
    for index, value in np.ndenumerate(stored):
        drop, scene, at = 0, 0, dict(zip(axes, index, strict=True))
        for name, size, position in zip(axes, shape, index, strict=True):
            drop = drop * size + position if name in ("drop", "time", "subcarrier") else drop
            scene = scene * size + position if name == "drop" else scene
        found = file.channels[drop, at.get("user", 0), at.get("rx", 0), at.get("tx", 0)]
        assert value == ((found.real, found.imag)[at["part"]] if "part" in at else found)
        assert file.scenes[drop] == scene


@given(order=st.permutations(range(5)))
def test_distinct_sizes_settle_the_axes_in_any_order(tmp_path_factory, gaussian, order):
    h = gaussian(7, 4, 3, 8)
    path = tmp_path_factory.getbasetemp() / "inferred.npy"
    np.save(path, np.stack([h.real, h.imag], -1).transpose(order))
    np.testing.assert_array_equal(read_channel_file(path, sizes=Sizes(4, 3, (8,))).channels, h)


@pytest.mark.parametrize("shape", [(50, 8), (8, 50), (50, 1, 8), (1, 50, 1, 8), (50, 1, 8, 1)])
def test_a_pool_needs_no_axes(saved, gaussian, shape):
    assert read_channel_file(saved(gaussian(*shape)), sizes=Sizes(4, 1, (8,))).channels.shape == (1, 50, 1, 8)


@pytest.mark.parametrize(
    "shape, hint",
    [
        ((8, 8), "tx,user or user,tx"),
        ((4, 4, 8), "user,drop,tx or drop,user,tx"),
        ((20, 5, 8), "user,drop,tx or drop,user,tx"),
        ((20, 1, 8, 4), "deepmimo or drop,rx,tx,user"),
        ((3, 4, 1, 1, 8, 1, 6), "sionna"),
    ],
)
def test_axes_that_read_two_ways_are_refused(saved, gaussian, shape, hint):
    with pytest.raises(InputError, match=f"more than one way, such as {hint}: .*--axes"):
        read_channel_file(saved(gaussian(*shape)), sizes=Sizes(4, 1, (8,)))


def test_the_deepmimo_layout_has_a_name(saved, gaussian):
    h = gaussian(5, 2, 8, 3)
    np.testing.assert_array_equal(load_channels(saved(h), axes="DeepMIMO"), h.transpose(3, 0, 1, 2))


@pytest.mark.parametrize(
    "axes, cause",
    [
        (None, "more than one way"),
        ("user,tx", "names 2 axes"),
        ("user,user,tx", "only drop may repeat"),
        ("user,antenna,tx", "no 'antenna'"),
        ("user,part,tx", "in a real array"),
    ],
)
def test_wrong_axes_are_refused(saved, gaussian, axes, cause):
    with pytest.raises(InputError, match=cause):
        load_channels(saved(gaussian(5, 2, 8)), axes=axes)


@pytest.mark.parametrize("axes", [None, "user,rx,tx"])
def test_sizes_that_do_not_match_the_system_are_refused(saved, gaussian, axes):
    with pytest.raises(InputError, match="1 rx and 64 tx.*system.array.antennas"):
        read_channel_file(saved(gaussian(5, 1, 8)), axes=axes, sizes=Sizes(4, 1, (64,)))
