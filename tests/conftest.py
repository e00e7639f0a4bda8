"""Fixtures that the whole suite shares."""

from pathlib import Path

import pytest
from hypothesis import settings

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
