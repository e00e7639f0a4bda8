import errno
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from tf_edn.errors import InputError
from tf_edn.runs import checkpoint as checkpoints
from tf_edn.runs.checkpoint import Checkpoint, Progress, read_checkpoint, read_trained, write_checkpoint, write_weights


@pytest.fixture
def checkpoint(tiny_config):
    weights = {"encoder.table": np.arange(4096, dtype=np.float32), "ascent.steps": np.eye(2)}
    state = weights, {"encoder/iteration": np.array(7)}, "an id"
    return Checkpoint(tiny_config(), 2.5, Progress("channel", 1, {"joint": {"loss": [3.0, 2.0]}}), *state)


@pytest.fixture
def path(tmp_path, checkpoint):
    write_checkpoint(tmp_path / "checkpoint.npz", checkpoint)
    return tmp_path / "checkpoint.npz"


def test_a_checkpoint_reads_back_equal(path, checkpoint):
    read = read_checkpoint(path)
    assert (read.config, read.data_scale, read.progress) == (checkpoint.config, 2.5, checkpoint.progress)
    np.testing.assert_equal((read.weights, read.optimizers), (checkpoint.weights, checkpoint.optimizers))
    assert read.encoder_id == "an id"


def test_equal_weights_give_equal_bytes(tmp_path, checkpoint, monkeypatch):
    write_weights(tmp_path / "today.npz", checkpoint.weights)
    monkeypatch.setattr(time, "time", lambda: 2e9)
    write_weights(tmp_path / "later.npz", checkpoint.weights)
    assert (tmp_path / "today.npz").read_bytes() == (tmp_path / "later.npz").read_bytes()


def test_an_unfinished_run_and_a_bundle_without_weights_give_no_model(path):
    with pytest.raises(InputError, match="has not finished"):
        read_trained(path.parent)
    with pytest.raises(InputError, match="no weights in it: give its run"):
        read_trained(Path(__file__).parents[1] / "released" / "paper-v1" / "bundle")


def test_a_newer_format_is_refused(path, checkpoint, monkeypatch):
    with monkeypatch.context() as later_release:
        later_release.setattr(checkpoints, "CHECKPOINT_VERSION", 3)
        write_checkpoint(path, checkpoint)
    with pytest.raises(InputError, match="format 3.*upgrade"):
        read_checkpoint(path)


def test_a_damaged_checkpoint_falls_back_to_the_one_before_which_it_never_replaces(path, checkpoint, caplog):
    def write(epoch, stage="channel"):
        write_checkpoint(path, replace(checkpoint, progress=Progress(stage, epoch)))
        path.write_bytes(path.read_bytes()[:-100])

    write(2)
    assert read_checkpoint(path).progress.epoch == read_checkpoint(path).progress.epoch == 1
    assert caplog.text.count("is damaged") == 1
    write(3)
    assert read_checkpoint(path).progress.epoch == 1
    write(0, "done")
    assert read_trained(path.parent).progress.stage == "done"
    checkpoints.spare_of(path).write_bytes(b"")
    with pytest.raises(InputError, match="checkpoint.npz is damaged"):
        read_checkpoint(path)


def test_a_full_disk_leaves_the_last_checkpoint(path, checkpoint, monkeypatch):
    def fill_up(file, **arrays):
        file.write(b"half")
        raise OSError(errno.ENOSPC, "No space left on device")

    before = path.read_bytes()
    monkeypatch.setattr(np, "savez", fill_up)
    with pytest.raises(OSError, match="cannot write .*checkpoint.npz: No space"):
        write_checkpoint(path, checkpoint)
    assert path.read_bytes() == before
    assert set(path.parent.iterdir()) == {path, checkpoints.spare_of(path)}
