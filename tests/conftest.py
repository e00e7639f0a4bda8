"""Fixtures that the whole suite shares."""

import fcntl
import gc
import os
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import settings

import tf_edn
from tf_edn.channels.simulate import simulator
from tf_edn.channels.tr38901 import pool_channels
from tf_edn.cli.main import main
from tf_edn.config import load_config
from tf_edn.quiet import quieten_libraries

quieten_libraries()
# As `start_tensorflow` does, for the tests that trace graphs without it.
gc.set_threshold(50_000)
settings.register_profile("repeatable", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("repeatable")

REPOSITORY = Path(__file__).resolve().parent.parent
# These go first, so that no process is left to run one alone at the end. The first trains the shared wideband run,
# while the other process takes the second, which does not wait for it.
SLOW = (
    *("api/test_wideband.py", "models/nr/test_run.py", "cli/test_train.py", "training/", "released/", "test_manual.py"),
    *("experiments/", "runtime/test_pretrained", "api/", "export/"),
)


def pytest_collection_modifyitems(items):
    def place(item):
        return next((at for at, start in enumerate(SLOW) if item.nodeid.startswith(f"tests/{start}")), len(SLOW))

    items.sort(key=place)


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real channel files, which is kept beside the repository."""
    folder = REPOSITORY.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real channel files are not in ../shared/data")
    return folder


@pytest.fixture(scope="session")
def tiny_yaml():
    return Path(__file__).with_name("tiny.yaml")


@pytest.fixture(scope="session")
def tiny_wideband_yaml():
    return Path(__file__).with_name("tiny-wideband.yaml")


@pytest.fixture(scope="session")
def tiny_config(tiny_yaml):
    """Makes the tiny config of the paper architecture, with overrides such as "system.users=2"."""
    return lambda *overrides: load_config(tiny_yaml, ["architecture=paper", *overrides])


@pytest.fixture(params=["paper_run", "structured_run", "wideband_run"])
def each_run(request):
    """The folder of each architecture's tiny run."""
    return request.getfixturevalue(request.param)


@pytest.fixture(scope="session")
def made_once(tmp_path_factory):
    """Gives the folder of a name, which `make(folder)` fills in whichever of the test processes asks first."""
    base = tmp_path_factory.getbasetemp()
    common = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base

    def folder_of(name, make):
        folder, done = common / name, common / f"{name}.done"
        with (common / f"{name}.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not done.exists():
                # After a failure, this ends the next attempt at once.
                folder.mkdir()
                make(folder)
                done.touch()
        return folder

    return folder_of


@pytest.fixture(scope="session")
def paper_run(made_once, tiny_yaml):
    """The folder of a tiny run, trained, exported and evaluated. Copy it before changing it."""
    return _train(made_once, tiny_yaml, "paper")


@pytest.fixture(scope="session")
def structured_run(made_once, tiny_yaml):
    """The same for the structured architecture, with budgets of 16 and 24 bits."""
    return _train(made_once, tiny_yaml, "structured")


@pytest.fixture(scope="session")
def wideband_channels(tiny_wideband_yaml):
    """complex [120 users, 6 samples, 2 rx, 8 tx] with gains of about 1e-10."""
    drops = simulator(load_config(tiny_wideband_yaml)).draw(np.random.default_rng(0), 40)
    return 1e-5 * np.concatenate(drops.channel)


@pytest.fixture(scope="session")
def wideband_run(made_once, tiny_wideband_yaml, wideband_channels):
    """The same for the wideband codec, trained on that array. It takes minutes, so no test should train another."""

    def train(folder):
        tf_edn.fit(tiny_wideband_yaml, folder, wideband_channels, axes="user,subcarrier,rx,tx", progress=False)

    return made_once("wideband run [1] é", train)


@pytest.fixture(scope="session", autouse=True)
def pool_cache(made_once):
    """Tests share their TR 38.901 pools, and keep them out of the user's cache. Set TF_EDN_CACHE to keep them."""
    os.environ.setdefault("TF_EDN_CACHE", str(made_once("pools", lambda folder: None)))


@pytest.fixture(scope="session")
def uma_pool(made_once):
    """The `config` and the channels' `path` of 256 wideband TR 38.901 users, whom no pretrained model has seen."""
    config = load_config("uma-wideband", {"channel.tr38901.users": 256, "channel.tr38901.seed": 7})
    folder = made_once("uma pool", lambda folder: np.save(folder / "channels.npy", pool_channels(config)))
    return SimpleNamespace(config=config, path=folder / "channels.npy")


def _train(made_once, config, architecture):
    def train(folder):
        words = ["train", "--config", config, "--architecture", architecture, "--out", folder / "première run"]
        assert main(list(map(str, words))) == 0

    return made_once(f"{architecture} run", train) / "première run"
