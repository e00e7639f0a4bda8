import pytest

from tf_edn.errors import InputError
from tf_edn.runs.checkpoint import Checkpoint, Progress, write_checkpoint
from tf_edn.runs.folder import RunFolder


@pytest.fixture
def started(tmp_path, tiny_config):
    folder = RunFolder(tmp_path)
    write_checkpoint(folder.checkpoint, Checkpoint(tiny_config(), 2.0, Progress("joint", 1), {}))
    return folder


def test_resuming_with_other_settings_names_the_one_that_differs(started, tiny_config):
    with pytest.raises(InputError, match="system.users=3, not 2"):
        started.resume_point(tiny_config("system.users=2"), 2.0)
    assert started.resume_point(tiny_config("evaluation.drops=99"), 2.0).progress.epoch == 1


def test_resuming_on_changed_data_is_refused(started, tiny_config):
    with pytest.raises(InputError, match="data has changed"):
        started.resume_point(tiny_config(), 2.1)


def test_an_unfinished_run_gives_no_model(started):
    with pytest.raises(InputError, match="resume=True"):
        started.read_finished()


def test_resuming_does_not_replace_files_that_belong_to_no_run(tmp_path, tiny_config):
    (tmp_path / "config.yaml").write_text("mine")
    with pytest.raises(InputError, match="config.yaml would be replaced"):
        RunFolder(tmp_path).resume_point(tiny_config(), None)


def test_clearing_a_run_spares_the_users_own_files(started):
    (started.path / "notes.txt").write_text("mine")
    (started.bundle / "base_station").mkdir(parents=True)
    started.clear()
    assert [path.name for path in started.path.iterdir()] == ["notes.txt"]
