import itertools
import re

import numpy as np
import pytest

from tf_edn.config.system import Array
from tf_edn.data.reading import read_channel_file
from tf_edn.data.reading.diagnosis import port_warning

PANEL = Array(kind="panel", antennas=32, rows=2, polarisations=2)
OTHER_ORDERS = list(itertools.permutations(range(3)))[1:]


@pytest.fixture(scope="module")
def planar(gaussian):
    """[user, rx, polarisation, column, row] of four paths each."""
    across, up = np.random.default_rng(0).uniform(-1, 1, (2, 200, 4, 1, 1))
    paths = np.exp(1j * np.pi * (across * np.arange(8)[:, None] + 0.2 * up * np.arange(2)))
    return np.einsum("umpl,ulcr->umpcr", gaussian(200, 2, 2, 4) * [1, 0.5, 0.3, 0.2], paths)


def warning(h, axes="user,rx,tx", array=PANEL, **options):
    return port_warning(read_channel_file(h, axes=axes), array, **options)


def assert_cured(stored, axes, right):
    named = re.search("`axes='(.*)'`", warning(stored, axes))[1]
    np.testing.assert_array_equal(read_channel_file(stored, axes=named).channels.reshape(right.shape), right)
    assert warning(stored, named) is None


def reordered(planar, order):
    return planar.transpose(0, 1, *(2 + axis for axis in order))


@pytest.mark.parametrize("order", OTHER_ORDERS)
@pytest.mark.parametrize("axes", ["user,rx,tx", "user,(rx=2 tx)", "user,rx,(polarisation=2 column=8 row=2)"])
def test_the_named_axes_restore_the_order(planar, order, axes):
    stored = reordered(planar, order).reshape((200, 64) if "(rx" in axes else (200, 2, 32))
    assert_cured(stored, axes, planar)


def test_separate_axes_that_are_swapped(planar):
    assert_cured(planar, "user,rx,row,column,polarisation", planar)


def test_no_warning_without_evidence(planar, gaussian):
    wrong = reordered(planar, (1, 2, 0)).reshape(200, 2, 32)
    assert warning(wrong, array=Array(kind="unknown", antennas=32, rows=2, polarisations=2)) is None
    assert warning(wrong[..., :16]) is None  # behind a hybrid array's analog matrix
    for users in (1, 5, 200):
        assert warning(planar[:users].reshape(-1, 2, 32)) is None
        assert warning(gaussian(users, 2, 32)) is None


def test_a_line_is_not_taken_for_a_guessed_panel(planar):
    line = np.exp(1j * np.outer(np.linspace(-3, 3, 100), np.arange(32)))[:, None]
    assert warning(line, array_is_a_guess=True) is None
    assert "column=8 row=2 polarisation=2" in warning(
        reordered(planar, (1, 2, 0)).reshape(200, 2, 32), array_is_a_guess=True
    )


def test_axes_that_name_another_panel(planar):
    assert "4 columns × 4 rows, but system.array has" in warning(
        planar.reshape(200, 2, 32), "user,rx,(polarisation column=4 row=4)"
    )


def test_beams_in_place_of_ports(planar):
    assert "seem to be beams" in warning(np.fft.fft(planar[:, :, 0, :, 0]), array=Array(antennas=8))


def test_real_pools_get_no_warning_until_their_order_is_changed(shared_data):
    for name in ("umi28_ula64", "munich28_ula64"):
        assert warning(shared_data / f"{name}_train.npy", array=Array()) is None
    h = np.load(shared_data / "uma35_32port_train.npy")[:600]
    assert not any(warning(few) for few in [h, *np.split(h, 75)])
    for order in OTHER_ORDERS:
        assert_cured(reordered(h.reshape(600, 2, 2, 8, 2), order).reshape(h.shape), "user,rx,tx", h)
