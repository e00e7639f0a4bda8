"""Fixtures that the whole suite shares."""

from pathlib import Path

import pytest
from hypothesis import settings

from tf_edn.cli.main import main
from tf_edn.config import load_config
from tf_edn.quiet import quieten_libraries

quieten_libraries()
settings.register_profile("repeatable", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("repeatable")

REPOSITORY = Path(__file__).resolve().parent.parent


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


@pytest.fixture(scope="session")
def paper_run(tmp_path_factory, tiny_yaml):
    """The folder of a tiny run, trained, exported and evaluated. Copy it before changing it."""
    return _train(tmp_path_factory, tiny_yaml, "paper")


@pytest.fixture(scope="session")
def structured_run(tmp_path_factory, tiny_yaml):
    """The same for the structured architecture, with budgets of 16 and 24 bits."""
    return _train(tmp_path_factory, tiny_yaml, "structured")


def _train(tmp_path_factory, config, architecture):
    run = tmp_path_factory.mktemp(architecture) / "première run"
    assert main(["train", "--config", str(config), "--architecture", architecture, "--out", str(run)]) == 0
    return run
