import numpy as np
import pytest


@pytest.fixture
def normal():
    """Draws complex Gaussian arrays, the same ones in every run."""
    rng = np.random.default_rng(0)
    return lambda *shape: rng.normal(size=shape) + 1j * rng.normal(size=shape)


@pytest.fixture
def skewed_analog(normal):
    """[8 antennas, 4 chains], with columns that are nearly parallel."""
    return (normal(8, 1) + 0.2 * normal(8, 4)) / 4
