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


@pytest.mark.parametrize("axes", ["drop,user,rx,drop,tx,time,subcarrier", "sionna"])
def test_sionnas_ofdm_channel(shared_data, axes):
    path = shared_data / "sionna_ofdm_sample.npy"
    direct = np.load(path)
    drops = [direct[batch, :, :, 0, :, 0, subcarrier] for batch in range(8) for subcarrier in range(48)]
    assert_array_equal(load_channels(path, axes=axes), np.array(drops), strict=True)


def test_an_archive(shared_data):
    path = shared_data / "sionna_rzf_oracle.npz"
    assert_array_equal(load_channels(path, "H", "drop,user,tx"), np.load(path)["H"][:, :, None], strict=True)


def test_agoras_two_datasets(shared_data):
    path = shared_data / "public" / "agora_16_4_16_clu2_all.hdf5"
    with h5py.File(path) as file:
        direct = file["H_r"][()] + 1j * file["H_i"][()]
    assert_array_equal(load_channels(path, "H_r,H_i", "time,tx,user"), direct.swapaxes(1, 2)[:, :, None], strict=True)


def test_one_cell_of_column_vectors(shared_data):
    path = shared_data / "public" / "isac_channel.mat"
    direct = scipy.io.loadmat(path)["H_total"].flat[2].conj().T.reshape(1, 4, 1, 64)
    assert_array_equal(load_channels(path, "H_total[2]", "tx,user", conjugate=True), direct, strict=True)


@pytest.mark.parametrize("key", ["csi_scaled", None])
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
