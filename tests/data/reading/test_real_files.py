"""Files as other people saved them, against a direct read with each format's own library."""

import h5py
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal

from tf_edn.data import load_channels
from tf_edn.errors import InputError


@pytest.mark.parametrize(
    "name, shape",
    [("umi28_ula64", (1, 4096, 1, 64)), ("uma35_32port", (1, 2048, 2, 32)), ("munich28_ula64", (1, 1536, 1, 64))],
)
def test_a_pool(shared_data, name, shape):
    path = shared_data / f"{name}_test.npy"
    assert_array_equal(load_channels(path, axes="user,rx,tx"), np.load(path).reshape(shape), strict=True)


def test_sionnas_ofdm_channel(shared_data):
    path = shared_data / "sionna_ofdm_sample.npy"
    direct = np.load(path)
    drops = [direct[batch, :, :, 0, :, 0, subcarrier] for batch in range(8) for subcarrier in range(48)]
    assert_array_equal(load_channels(path, axes="sionna"), np.array(drops), strict=True)


def test_an_archive(shared_data):
    path = shared_data / "sionna_rzf_oracle.npz"
    assert_array_equal(load_channels(path, "H", "drop,user,tx"), np.load(path)["H"][:, :, None], strict=True)


@pytest.mark.filterwarnings("ignore:.*become separate drops")
def test_agoras_two_datasets(shared_data):
    path = shared_data / "public" / "agora_16_4_16_clu2_all.hdf5"
    with h5py.File(path) as file:
        direct = file["H_r"][()] + 1j * file["H_i"][()]
    assert_array_equal(load_channels(path, "H_r,H_i", "time,tx,user"), direct.swapaxes(1, 2)[:, :, None], strict=True)


def test_one_cell_of_column_vectors(shared_data):
    path = shared_data / "public" / "isac_channel.mat"
    direct = scipy.io.loadmat(path)["H_total"].flat[2].conj().T.reshape(1, 4, 1, 64)
    assert_array_equal(load_channels(path, "H_total[2]", "tx,user", conjugate=True), direct, strict=True)


@pytest.mark.filterwarnings("ignore:.*can choose 'csi.csi' instead")
@pytest.mark.parametrize("key", ["csi_scaled", None])
@pytest.mark.filterwarnings("ignore:.*become separate drops")
def test_measured_cells(shared_data, key):
    path = shared_data / "public" / "csikit_intel_example.mat"
    direct = [[cell[:, :, tone].T] for cell in scipy.io.loadmat(path)["csi_scaled"].flat for tone in range(30)]
    assert np.shape(direct) == (780, 1, 3, 2)
    assert_array_equal(load_channels(path, key, "time,tx,rx,subcarrier"), np.array(direct), strict=True)


@pytest.mark.parametrize(
    "name, key", [("isac_channel.mat", "H_total"), ("csikit_intel_log.all_csi.6.7.6.mat", "csi_scaled")]
)
def test_ragged_cells_are_refused(shared_data, name, key):
    with pytest.raises(InputError, match="differ in shape"):
        load_channels(shared_data / "public" / name, key)


@pytest.mark.parametrize(
    "name, key, axes, subcarriers, rx",
    [
        ("polarisation_fastest.mat", None, "user,rx,(column=8 row=2 polarisation=2)", 1, 2),
        ("columns_fastest.npy", None, "user,rx,(polarisation=2 row=2 column=8)", 1, 2),
        ("planar.npy", None, "user,rx,polarisation,column,row", 1, 2),
        ("ray_tracer_cfr.npy", None, "sionna-rt", 4, 2),
        ("nested_cells.mat", "dataset[0].user.channel", "user,rx,tx,subcarrier", 4, 2),
        ("flattened.mat", None, "user,(part=2 subcarrier=4 tx=32)", 4, 1),
        ("polar.npz", "amplitude@phase", "user,rx,tx", 1, 2),
        ("positions", None, "user,rx,tx", 1, 2),
        ("octave.h5", None, "user,rx,tx", 1, 2),
        ("torch.pt", None, "tx,rx,user", 1, 2),
        ("sounder.tfrecords", "csi", "user,tx,subcarrier,part", 4, 1),
        ("numpy.csv", None, "user,tx", 1, 1),
        ("matlab.csv", None, "user,tx", 1, 1),
        ("spreadsheet.csv", None, "user,tx", 1, 1),
    ],
)
@pytest.mark.filterwarnings("error")
def test_the_same_users_as_other_tools_lay_them_out(shared_data, name, key, axes, subcarriers, rx):
    expected = np.load(shared_data / "awkward" / "expected.npy")[:, :subcarriers, :rx].swapaxes(0, 1)
    found = load_channels(shared_data / "awkward" / name, key, axes)
    assert found.shape == expected.shape
    np.testing.assert_allclose(found, expected, atol=1e-6)
