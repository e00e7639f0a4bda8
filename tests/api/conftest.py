import numpy as np
import pytest

import tf_edn
from tf_edn.channels.simulate import simulator

# Characters that a glob, a shell or an ASCII reader would stumble on.
ODD = "é [1] *?"


@pytest.fixture(scope="package")
def quick(tiny_config):
    """A config that trains in a moment."""
    return tiny_config("paper.schedule={epochs: 2, channel_epochs: 1, steps_per_epoch: 2}", "evaluation.snrs_db=[]")


@pytest.fixture(scope="package")
def site(tmp_path_factory, quick):
    """A file of 40 drops of 3 users, stored as [tx, user, drop] and conjugated, with gains of about 1e-12."""
    path = tmp_path_factory.mktemp("data") / ODD / f"site {ODD}.npy"
    path.parent.mkdir()
    np.save(path, 1e-6 * simulator(quick).draw(np.random.default_rng(0), 40).channel[:, :, 0].T.conj())
    return path


@pytest.fixture(scope="package")
def reading():
    return {"axes": "tx,user,drop", "conjugate": True, "noise_power": 4e-14}


@pytest.fixture(scope="package")
def site_run(site, quick, reading):
    """A run on that file. Copy it before changing it."""
    return tf_edn.fit(quick, site.with_name(f"run {ODD}"), site, onnx_only=True, **reading)
