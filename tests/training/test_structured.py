"""Training the structured model. One run serves most of these claims, as tracing it is most of their time."""

import shutil

import keras
import numpy as np
import pytest

from tf_edn.config import load_config, override_config
from tf_edn.data import ChannelSet
from tf_edn.runs.folder import RunFolder
from tf_edn.training import train_model
from tf_edn.training.validation import Validation

SETTINGS = {
    "system.users": 6,
    "feedback": {"budgets": [16], "crc": True, "bit_error_rate": 0.002},
    "training": {"snr_range_db": [10, 20], "weighted_share": 0.2},
    "structured.schedule": {"epochs": 4, "steps_per_epoch": 40, "kd_ramp": 0.3},
}


class Witness(keras.callbacks.Callback):
    """Notes what a caller's callback is shown, and the run as it was at the start and after one epoch."""

    def __init__(self, config, folder):
        super().__init__()
        self.config, self.folder = config, folder
        self.events, self.batches, self.logs = [], [], []

    def on_train_begin(self, logs):
        self.events.append("begin")
        self.first_rate = Validation(self.model, self.config, ChannelSet.open(self.config).held_out)()["held_out_rate"]

    def on_train_batch_end(self, batch, logs):
        self.batches.append(dict(logs))

    def on_epoch_end(self, epoch, logs):
        self.events.append(epoch)
        self.logs.append(logs)
        if epoch == 0:
            self.stopped = shutil.copytree(self.folder.path, self.folder.path.with_name("stopped"))

    def on_train_end(self, logs):
        self.events.append("end")


@pytest.fixture(scope="module")
def run(tmp_path_factory, tiny_yaml):
    config = load_config(tiny_yaml, SETTINGS)
    witness = Witness(config, RunFolder(tmp_path_factory.mktemp("structured") / "é [1] *?"))
    _, witness.history = train_model(config, ChannelSet.open(config), witness.folder.path, callbacks=[witness])
    return witness


def test_training_raises_the_held_out_rate(run):
    assert run.history["joint"]["held_out_rate"][-1] > 1.02 * run.first_rate


def test_a_resumed_run_ends_as_the_unbroken_one(run):
    assert RunFolder(run.stopped).read().progress.epoch == 1
    _, history = train_model(run.config, ChannelSet.open(run.config), run.stopped, resume=True)
    assert history == run.history
    np.testing.assert_equal(RunFolder(run.stopped).read().weights, run.folder.read().weights)


def test_xla_compiles_the_step_and_gives_the_same_figures(run, tmp_path):
    def stop(batch, logs):
        figures.append(dict(logs))
        stopper.model.stop_training = batch == 2

    figures, stopper = [], keras.callbacks.LambdaCallback(on_train_batch_end=stop)
    config = override_config(run.config, {"structured.schedule": {"xla": True, "channel_epochs": 0}})
    model, _ = train_model(config, ChannelSet.open(config), tmp_path, callbacks=[stopper])
    assert model.jit_compile
    assert figures == [pytest.approx(logs, rel=2e-3) for logs in run.batches[:3]]


def test_callbacks_see_one_training_with_the_figures_of_the_history(run):
    assert run.events == ["begin", 0, 1, 2, 3, 4, "end"]
    rates = run.history["joint"]["held_out_rate"] + run.history["channel"]["held_out_rate"]
    assert [logs["held_out_rate"] for logs in run.logs] == [-logs["val_loss"] for logs in run.logs] == rates
    assert run.logs[0]["loss"] == pytest.approx(np.mean([logs["loss"] for logs in run.batches[:40]]))


def test_the_teacher_distance_ends_with_the_teacher(run):
    # The teacher lasts 48 steps, which is 8 into the second epoch.
    distances = [logs["teacher_distance"] for logs in run.batches if "teacher_distance" in logs]
    assert len(distances) == 48
    assert run.history["joint"]["teacher_distance"] == pytest.approx([np.mean(distances[:40]), np.mean(distances[40:])])


def test_tensorboard_writes_in_a_folder_whose_name_is_a_pattern(run):
    assert b"joint/held_out_rate" in b"".join(path.read_bytes() for path in run.folder.logs.iterdir())
