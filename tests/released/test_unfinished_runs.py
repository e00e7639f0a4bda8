"""Runs that a release left unfinished. Each folder has one after an epoch, and that release's `finished.npz`."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from tf_edn.data import ChannelSet
from tf_edn.runs.checkpoint import read_checkpoint
from tf_edn.training import train_model


@pytest.mark.parametrize("stored", sorted(Path(__file__).parent.glob("*-unfinished-*")), ids=lambda path: path.name)
def test_a_resumed_run_ends_where_its_own_release_did(stored, tmp_path):
    start = read_checkpoint(Path(shutil.copy(stored / "checkpoint.npz", tmp_path)))
    train_model(start.config, ChannelSet.open(start.config), tmp_path, resume=True)
    ours, theirs = read_checkpoint(tmp_path / "checkpoint.npz"), read_checkpoint(stored / "finished.npz")

    def move(end):
        trained = [name for name in start.weights if not name.endswith("counts")]
        return np.concatenate([(end.weights[name] - start.weights[name]).ravel() for name in trained])

    assert np.linalg.norm(move(ours) - move(theirs)) < 0.05 * np.linalg.norm(move(theirs))
