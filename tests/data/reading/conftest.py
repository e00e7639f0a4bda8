import pytest

from tf_edn.data.reading.isolation import one_worker


@pytest.fixture(scope="module", autouse=True)
def one_hdf5_process():
    with one_worker():
        yield
