import numpy as np
import pytest


@pytest.fixture(scope="session")
def gaussian():
    """Makes complex64 Gaussian arrays of a shape."""

    def make(*shape):
        return np.random.default_rng(shape).standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]

    return make


@pytest.fixture
def saved(tmp_path):
    """Saves an array as .npy, under a name with a space and an accent."""

    def save(array):
        np.save(tmp_path / "canal é.npy", array)
        return tmp_path / "canal é.npy"

    return save
