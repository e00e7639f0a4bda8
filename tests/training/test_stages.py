import json

import keras
import numpy as np
import pytest
import tensorflow as tf
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from tf_edn.data import ChannelSet
from tf_edn.errors import EdnError, InputError
from tf_edn.models import Cell
from tf_edn.ops.algebra import pack
from tf_edn.runs.checkpoint import read_trained
from tf_edn.runs.folder import RunFolder
from tf_edn.training import load_model, train_model

UNTRAINED = "paper.schedule={epochs: 0, channel_epochs: 0}"


def train(config, folder, **options):
    train_model(config, ChannelSet.open(config), folder, **options)
    return RunFolder(folder).read()


def test_each_epoch_is_in_the_history(each_run):
    history, schedule = json.loads((each_run / "history.json").read_text()), RunFolder(each_run).read().config.schedule
    assert len(history["joint"]["held_out_rate"]) == len(history["joint"]["loss"]) == schedule.epochs
    assert {len(curve) for curve in history["channel"].values()} == {schedule.channel_epochs}


def test_the_curves_follow_the_schedule_and_reach_tensorboard(paper_run):
    history = json.loads((paper_run / "history.json").read_text())
    # Alpha rises evenly over 60 steps, and each epoch records the mean of its 20.
    assert history["joint"]["alpha"] == pytest.approx([9.5 / 60, 29.5 / 60, 49.5 / 60])
    assert history["channel"]["loss"][-1] < history["channel"]["loss"][0]
    events = EventAccumulator(str(paper_run / "logs")).Reload()
    assert [event.step for event in events.Tensors("joint/held_out_rate")] == [1, 2, 3]


def test_a_run_of_no_epochs_keeps_its_first_weights_which_follow_the_seed(tmp_path, tiny_config):
    first, again, other = (
        train(tiny_config(UNTRAINED, f"seed={seed}"), tmp_path / name)
        for name, seed in zip("abc", (1, 1, 2), strict=True)
    )
    assert (first.progress.stage, first.progress.history) == ("done", {})
    np.testing.assert_equal(first.weights, again.weights)
    with pytest.raises(AssertionError):
        np.testing.assert_equal(first.weights, other.weights)


def test_a_run_is_replaced_only_when_asked(tmp_path, tiny_config):
    train(tiny_config(UNTRAINED), tmp_path)
    with pytest.raises(InputError, match="already holds a run"):
        train(tiny_config(UNTRAINED, "seed=1"), tmp_path)
    assert RunFolder(tmp_path).read().config.seed == 0
    (tmp_path / "report.html").write_text("of the old run")
    assert train(tiny_config(UNTRAINED, "seed=1"), tmp_path, overwrite=True).config.seed == 1
    assert not (tmp_path / "report.html").exists()


def test_fine_tuning_starts_from_the_earlier_weights_with_a_new_schedule(tmp_path, tiny_config, paper_run):
    earlier = RunFolder(paper_run).read()
    config = tiny_config("seed=5", "paper.schedule={epochs: 1, channel_epochs: 0, steps_per_epoch: 2}")
    tuned = train(config, tmp_path, start_from=earlier)
    move = np.abs(tuned.weights["encoder.last.kernel"] - earlier.weights["encoder.last.kernel"]).max()
    # Adam moves a weight by about the learning rate a step. Another seed's weights would be 0.5 away.
    assert 0 < move < 0.02
    assert tuned.encoder_id != earlier.encoder_id
    assert tuned.progress.history["joint"]["alpha"][0] < 1


def test_a_frozen_encoder_keeps_its_weights_and_its_id_on_other_channels(tmp_path, tiny_config, paper_run):
    earlier = read_trained(paper_run / "bundle")
    settings = ["training.freeze_encoder=true", "system.snr_db=30", "paper.schedule={epochs: 1, channel_epochs: 0}"]
    tuned = train(tiny_config(*settings), tmp_path, start_from=earlier)
    moved = {name.split(".")[0] for name, old in earlier.weights.items() if (tuned.weights[name] != old).any()}
    assert "beamformer_decoder" in moved and "encoder" not in moved
    assert tuned.encoder_id == earlier.encoder_id == RunFolder(paper_run).read().encoder_id


def test_a_callback_can_stop_a_stage_and_the_run_still_finishes_in_silence(tmp_path, tiny_config, capfd):
    config = tiny_config("paper.schedule={epochs: 9, channel_epochs: 1, steps_per_epoch: 2}")
    stopper = keras.callbacks.EarlyStopping("alpha", mode="min", patience=1)
    with pytest.warns(UserWarning, match="`alpha` which is not available"):
        run = train(config, tmp_path, callbacks=[stopper])
    lengths = {stage: len(curves["loss"]) for stage, curves in run.progress.history.items()}
    assert (run.progress.stage, lengths) == ("done", {"joint": 2, "channel": 1})
    assert capfd.readouterr().out == ""


@pytest.mark.parametrize("callback", [print, keras.callbacks.ReduceLROnPlateau()], ids=["no callback", "learning rate"])
def test_callbacks_that_cannot_work_are_refused_before_anything_is_written(tmp_path, tiny_config, callback):
    with pytest.raises(InputError, match="`callbacks`"):
        train(tiny_config(), tmp_path / "run", callbacks=[callback])
    assert not (tmp_path / "run").exists()


def test_an_earlier_run_of_other_sizes_is_refused_before_anything_is_replaced(tmp_path, tiny_config, paper_run):
    (tmp_path / "report.html").write_text("of the old run")
    with pytest.raises(InputError, match="must be those of the earlier run"):
        train(tiny_config("system.users=2"), tmp_path, start_from=RunFolder(paper_run).read(), overwrite=True)
    assert (tmp_path / "report.html").exists()


def test_a_non_finite_loss_stops_the_run_and_spares_its_checkpoint(tmp_path, tiny_config):
    with pytest.raises(EdnError, match=r"training stopped: loss became (nan|-?inf) in epoch 1 of joint training"):
        train(tiny_config("paper.schedule.decoder_learning_rate=1e38"), tmp_path)
    assert all(np.isfinite(weight).all() for weight in RunFolder(tmp_path).read().weights.values())


def test_weights_that_a_callback_restores_get_their_entropy_tables(tmp_path, tiny_config):
    config = tiny_config("paper.schedule={epochs: 2, channel_epochs: 0, steps_per_epoch: 2}")
    first_epoch = keras.callbacks.EarlyStopping("alpha", mode="min", restore_best_weights=True)
    assert train(config, tmp_path, callbacks=[first_epoch]).weights["encoder.counts"].max() > 1


@pytest.mark.parametrize("snr_db", [-10, 45])
def test_fine_tuning_on_other_gains_refits_the_levels(tmp_path, tiny_config, structured_run, snr_db):
    schedule = "structured.schedule={epochs: 0, channel_epochs: 0}"
    config = tiny_config("architecture=structured", schedule, f"system.snr_db={snr_db}", "system.estimation_error=0")
    channels, earlier = ChannelSet.open(config), read_trained(structured_run)
    h = 10 ** (snr_db / 20) * channels.held_out.draw(np.random.default_rng(0), 40).channel

    def gain_error_db(model):
        _, decoded = model.precode(*model.report(pack(h), 1), Cell(tf.ones(h.shape[:2])))
        return abs(np.median(20 * np.log10(np.linalg.norm(decoded, axis=-1) / np.linalg.norm(h, axis=-1))))

    tuned, _ = train_model(config, channels, tmp_path, start_from=earlier)
    assert gain_error_db(load_model(earlier)) > 10 and gain_error_db(tuned) < 3
