"""Channels as radios save them. The truth is a sum of paths, which has a value at any frequency."""

import json
import re

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

from tf_edn.config.system import Array
from tf_edn.data import load_channels
from tf_edn.data.reading import Sizes, read_channel_file
from tf_edn.data.reading.diagnosis import diagnose
from tf_edn.errors import InputError

AXES = "user,subcarrier,rx,tx"
PANEL = Array(kind="panel", antennas=32, rows=2, polarisations=2)
RNG = np.random.default_rng


def channels(at, users=24):
    """[users, len(at), 2, 32] at frequencies in resource blocks, from six causal paths that fade with their delay."""
    rng = RNG(0)
    delays = np.sort(rng.exponential(0.03, (users, 6)))
    gains = rng.normal(size=(users, 2, 2, 6, 2)) @ [1, 1j] * np.exp(-delays / 0.04)[:, None, None]
    across, up = rng.uniform(-0.8, 0.8, (2, users, 1, 1, 1)) + 0.1 * rng.normal(size=(2, users, 6, 1, 1))
    steering = np.exp(1j * np.pi * (across * np.arange(8)[:, None] + 0.3 * up * np.arange(2)))
    tones = np.exp(-2j * np.pi * delays[..., None] * at)
    h = np.einsum("umpl,ulcr,ulf->ufmpcr", gains, steering, tones, optimize=True)
    return h.reshape(users, len(at), 2, 32).astype(np.complex64)


H = channels(np.arange(52))


def read(source, axes=AXES, samples=52, **options):
    """The packets that are present, and all that is said of them."""
    file = read_channel_file(source, axes=axes, sizes=Sizes(4, 2, (32,), samples), **options)
    return file.channels[file.gains.any(axis=-1)], " ".join([*file.notes, *diagnose(file, PANEL)])


def error_db(found, truth):
    return 10 * np.log10(np.sum(np.abs(found - truth) ** 2) / np.sum(np.abs(truth) ** 2) + 1e-30)


def on_grid(h, size, dc, fill):
    grid, half = np.broadcast_to(fill, (len(h), size, 2, 32)).astype(np.complex64), h.shape[1] // 2
    start = (size - h.shape[1] - dc + 1) // 2
    grid[:, start : start + half], grid[:, start + half + dc :][:, :half] = h[:, :half], h[:, half:]
    return grid


@pytest.mark.parametrize("size, dc, fft_order", [(64, 1, False), (64, 1, True), (60, 0, False), (128, 3, True)])
@pytest.mark.parametrize("kind", ["zero", "nan", "spikes", "weak noise", "noise", "strong noise"])
def test_dc_and_guard_bins_are_left_out(gaussian, size, dc, fft_order, kind):
    noise = gaussian(len(H), size, 2, 32)
    fills = {"zero": 0, "nan": np.nan, "spikes": 300 * np.exp(1j * noise[0, :, :1, :1].real)}
    grid = on_grid(H, size, dc, (fills | {"weak noise": noise / 50, "noise": noise, "strong noise": 1e6 * noise})[kind])
    for samples in (52, 1):
        found, said = read(np.fft.ifftshift(grid, 1) if fft_order else grid, samples=samples)
        assert_array_equal(found, H)
        assert f"left out {size - 52} of {size} subcarriers" in said and "seem" not in said


def test_load_channels_leaves_them_out_too():
    with pytest.warns(UserWarning, match="0 to 5, 32, 59 to 63"):
        assert_array_equal(load_channels(on_grid(H, 64, 1, 1e3), axes=AXES), H.swapaxes(0, 1))


@pytest.mark.parametrize("group, size", [(12, 624), (12, 1024), (4, 208)])
def test_subcarriers_are_grouped_into_blocks(group, size):
    fine = channels((np.arange(52 * group) + 0.5) / group - 0.5, users=4)
    fine[:, 26 * group] = 0
    found, said = read(on_grid(fine, size, 0, 0))
    assert error_db(found, channels(np.arange(52), users=4)) < -50
    assert f"grouped {52 * group} subcarriers into 52" in said


def test_a_band_with_guards_inside_it_is_taken_from_the_bins_in_use():
    stored = H.copy()
    stored[:, [0, 1, 2, 3, 26, 49, 50, 51]] = 0
    found, said = read(stored)
    assert error_db(found, channels(np.clip(3.5 + (np.arange(52) + 0.5) * 45 / 52, 4, 48))) < -40
    assert "over the 44 subcarriers in use" in said


def test_a_few_missing_samples_are_interpolated_and_many_lose_the_packet():
    stored = H.copy()
    stored[0, [7, 30]], stored[1, 20], stored[2, 10:30] = np.nan, 0, np.nan
    found, said = read(stored)
    assert error_db(found[:2], H[:2]) < -40
    assert_array_equal(found[2:], H[3:])
    assert "in 2 packets" in said and "skipped 1 of 24 packets" in said


def test_another_band_is_refused_with_one_that_would_fit():
    with pytest.raises(InputError, match=r"600 subcarriers in use of 640.*Band.nr\(50\).*samples: 50, subband_size: 4"):
        read(on_grid(channels(np.arange(600) / 12, users=2), 640, 0, 0))


@pytest.mark.parametrize("empty", [np.zeros((0, 0)), np.empty(0, object), np.nan, np.full(H.shape[1:], np.nan)])
@pytest.mark.parametrize("key", ["csi", "csi.H"])
def test_lost_packets_are_skipped_and_counted(tmp_path, empty, key):
    cells = np.empty(7, object)
    for at, user in enumerate([None, 0, 1, None, 2, 3, None]):
        cell = empty if user is None else H[user]
        cells[at] = {"H": cell} if key == "csi.H" and np.size(cell) else cell
    scipy.io.savemat(tmp_path / "log.mat", {"csi": cells})
    found, said = read(tmp_path / "log.mat", key=key)
    assert_array_equal(found, H[:4])
    assert "skipped 3 of 7 packets" in said


def test_load_channels_skips_the_times_that_were_lost_and_says_that_it_folds_the_rest():
    with pytest.warns(UserWarning) as said:
        found = load_channels(np.insert(H[:, 0], [0, 5], np.nan, axis=0), axes="time,rx,tx")
    assert_array_equal(found[:, 0], H[:, 0])
    assert re.search("skipped 2 of 26.*26 times become separate drops", " ".join(str(one.message) for one in said))


@pytest.mark.parametrize(
    "stored, axes, cause",
    [
        (np.fft.ifft(H, axis=1, norm="ortho"), AXES, "delay taps"),
        (np.fft.ifft(np.fft.ifftshift(H, 1), axis=1, norm="ortho"), AXES, "delay taps"),
        (np.fft.ifftshift(H, 1), AXES, "FFT order"),
        (H, "user,delay,rx,tx", "subcarriers already"),
        (H, "user,fft,rx,tx", "order of frequency"),
        (H.reshape(24, 52, 2, 2, 2, 8).swapaxes(3, 4).reshape(H.shape), AXES, "another order"),
    ],
)
def test_a_mistake_is_named_with_the_axes_that_undo_it(stored, axes, cause):
    found, said = read(stored, axes)
    assert cause in said and error_db(found, H) > -3
    cured, said = read(stored, re.search("`axes='(.*?)'`", said)[1])
    assert error_db(cured, H) < -100 and not said


def test_a_few_taps_give_the_whole_band(gaussian):
    taps = gaussian(24, 5, 2, 32)
    truth = np.einsum("udmn,fd->ufmn", taps, np.exp(-2j * np.pi * np.outer(np.arange(52), np.arange(5)) / 52))
    assert error_db(read(taps, "user,delay,rx,tx")[0], truth / np.sqrt(52)) < -100


def test_the_imaginary_part_first_is_named_with_its_remedy():
    stored = np.stack([H.imag, H.real], -1)
    assert re.search("imaginary part is stored first.*`conjugate=True`", read(stored, AXES + ",part")[1])
    cured, said = read(stored, AXES + ",part", conjugate=True)
    assert_allclose(1j * cured, H)
    assert not said and "leave out `conjugate`" in read(H, conjugate=True)[1]


@pytest.mark.parametrize("largest", [np.pi, 1.0])
def test_port_phases_are_named_and_left_as_they_are(largest):
    stored = (H * np.exp(1j * RNG(1).uniform(-largest, largest, 32))).astype(np.complex64)
    found, said = read(stored)
    assert "calibration" in said
    assert_array_equal(found, stored)


def test_clean_channels_get_no_word(gaussian):
    early = H * np.exp(0.5j * np.arange(52))[:, None, None]
    near_field = H * np.exp(0.1j * (np.arange(32) // 2 % 8 - 3.5) ** 2)
    sloped = H * 10 ** (-(np.abs(np.linspace(-1, 1, 52)) ** 8))[:, None, None]
    flat, noisy = H[:, :1].repeat(52, axis=1), H + gaussian(*H.shape)
    for h in (H, H[:1], H[:1].repeat(9, axis=0), early, near_field, sloped, flat, noisy, gaussian(*H.shape)):
        found, said = read(h)
        assert not said
        assert_array_equal(found, h)


@pytest.mark.parametrize("name", ["uma_wideband_test", "umi_wideband_test"])
def test_sionnas_pools_get_no_word(shared_data, name):
    assert not any(read(part)[1] for part in np.split(np.load(shared_data / f"{name}.npy")[:256], [4, 12, 28, 64]))


def test_sionnas_order_of_several_panels():
    from_sionna = np.empty((3, 2, 32), complex)
    for port, (across, down, polarisation, column, row) in enumerate(np.ndindex(2, 2, 2, 2, 2)):
        from_sionna[..., port] = H[:3, 0, :, 16 * polarisation + 4 * (2 * across + column) + 2 * down + row]
    found = load_channels(from_sionna, axes="user,rx,(column=2 row=2 polarisation=2 column=2 row=2)")
    assert_array_equal(found[0], H[:3, 0])


@pytest.mark.parametrize(
    "datatype, stored, unit", [("cf32_le", "<f4", 1), ("cf64_be", ">f8", 1), ("ci16_le", "<i2", 2**-15)]
)
def test_a_sigmf_recording(tmp_path, datatype, stored, unit):
    sigmf = pytest.importorskip("sigmf")
    h, meta, data = np.round(1000 * H[:2]), tmp_path / "site.sigmf-meta", tmp_path / "site.sigmf-data"
    h.view("f4").astype(stored).tofile(data)
    with pytest.raises(InputError, match="needs its site.sigmf-meta"):
        read(data)
    header = {"core:datatype": datatype, "core:version": "1.2.0", "core:num_channels": 32}
    meta.write_text(json.dumps({"global": header, "captures": [{"core:sample_start": 0}], "annotations": []}))
    sigmf.fromfile(meta).archive(tmp_path / "packed.sigmf")
    for path in (meta, data, tmp_path / "packed.sigmf"):
        assert_array_equal(read(path, "(user subcarrier=52 rx=2),tx")[0], unit * h)
    data.write_bytes(data.read_bytes()[:-3])
    with pytest.raises(InputError, match="not a whole SigMF recording"):
        read(meta)
    data.unlink()
    with pytest.raises(InputError, match="samples are missing"):
        read(meta)
