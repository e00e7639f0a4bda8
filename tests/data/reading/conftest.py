from pathlib import Path

import numpy as np
import pytest

from tf_edn.data.reading.isolation import one_worker


@pytest.fixture(scope="module", autouse=True)
def one_hdf5_process():
    with one_worker():
        yield


@pytest.fixture(scope="session")
def written():
    """The folder of files that the real tools wrote."""
    return Path(__file__).parent / "written"


@pytest.fixture(scope="session")
def written_channels():
    """What each of them holds, as `load_channels` gives it for the axes user,rx,tx,subcarrier."""
    return np.moveaxis(np.arange(1, 121).reshape(3, 2, 5, 4) * (1 + 0.5j), 3, 0)
