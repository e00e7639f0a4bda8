"""A wideband system through the library and the commands."""

import keras
import numpy as np
import pytest

import tf_edn
from tf_edn.baselines.rate import power, sum_rate
from tf_edn.cli.main import main
from tf_edn.config import load_config
from tf_edn.models import Cell
from tf_edn.ops.algebra import pack
from tf_edn.runs.checkpoint import read_trained
from tf_edn.runtime import BaseStation, UserEquipment
from tf_edn.training import train_model

AXES = "user,subcarrier,rx,tx"


@pytest.fixture(scope="module")
def run(wideband_run):
    return tf_edn.Run.open(wideband_run)


@pytest.fixture(scope="module")
def model(run):
    return run.model()


@pytest.fixture(scope="module")
def ends(run):
    return UserEquipment.load(run), BaseStation.load(run)


@pytest.fixture
def drops(wideband_channels):
    """[4 drops, 3 users, 6 samples, 2, 8] at 15 dB, as a model takes them."""
    return (5.6e5 * wideband_channels[:12]).reshape(4, 3, 6, 2, 8)


def band_rate(channel, precoder):
    """The mean over `channel` [drops, K, F, M, N] under `precoder` [drops, S, K, N, M]."""
    return sum_rate(channel.swapaxes(1, 2), np.repeat(precoder, 2, axis=1)).mean()


def command(*words):
    return main(list(map(str, words)))


def test_evaluation_knows_the_training_users_in_another_layout(run, wideband_channels, caplog):
    caplog.set_level("INFO", "tf_edn")
    settings = {"system.users": 2, "evaluation": {"snrs_db": [], "slots": 0, "bit_error_rates": [], "loss_rates": []}}
    metrics = tf_edn.evaluate(run, wideband_channels[::-1].T, axes="tx,rx,subcarrier,user", settings=settings)
    assert "a pool of 12 users, without the 108 users that were trained on" in caplog.text
    assert [budget["bits"] for budget in metrics["budgets"]] == [16, 24]


def test_the_model_its_keras_file_and_its_bundle_give_the_same_precoders(model, ends, drops, tmp_path):
    user, station = ends
    precoder = model(drops, bits=16).numpy()
    assert precoder.shape == (4, 3, 3, 8, 2)
    np.testing.assert_allclose(precoder, station.precode_batch(user.encode_batch(drops, 16), 16), atol=2e-3)
    assert band_rate(drops, precoder) > 1.5 * band_rate(drops, precoder[::-1])
    model.save(tmp_path / "band.keras")
    np.testing.assert_array_equal(keras.saving.load_model(tmp_path / "band.keras")(drops, bits=16), precoder)
    with pytest.raises(tf_edn.InputError, match=r"`estimates` must have shape \[drops, users, 6, 2, 8\]"):
        model(drops[:, :, 0])


@pytest.mark.parametrize("kept", [np.s_[:0], np.s_[:1], np.s_[2:]], ids=["zero", "one sample", "one subband empty"])
def test_a_user_with_nothing_in_some_samples_leaves_the_others_their_rate(model, ends, drops, kept):
    user, station = ends
    faded = drops.copy()
    faded[:, 0] = 0
    alone = band_rate(faded, station.precode_batch([[None, *user.encode_batch(drop[1:])] for drop in drops]))
    faded[:, 0, kept] = drops[:, 0, kept]
    for precoder in (model(faded).numpy(), station.precode_batch(user.encode_batch(faded))):
        assert (power(precoder) <= 1 + 1e-5).all()
        assert band_rate(faded, precoder) > 0.6 * alone


def test_a_flat_channel_is_served_as_well_as_one_that_varies(ends, drops):
    user, station = ends
    flat = np.repeat(drops[:, :, :1], 6, axis=2)
    rates = [band_rate(h, station.precode_batch(user.encode_batch(h))) for h in (flat, drops)]
    assert rates[0] > 0.9 * rates[1]


def test_the_file_commands_give_the_runtimes_precoders(run, ends, drops, tmp_path):
    user, station = ends
    drops[1, 2] = 0
    np.save(tmp_path / "h.npy", drops)
    reading = ["--axes", f"drop,{AXES}", "--noise-power", 1]
    assert command("encode", run.path, tmp_path / "h.npy", *reading, "--out", tmp_path / "r.mat") == 0
    assert command("precode", run.path, tmp_path / "r.mat", "--out", tmp_path / "w.npz") == 0
    reports = user.encode_batch(drops)
    reports[1][2] = None
    np.testing.assert_allclose(np.load(tmp_path / "w.npz")["precoder"], station.precode_batch(reports), atol=1e-5)


@pytest.mark.parametrize("name", ["train", "evaluate", "encode"])
def test_a_file_with_other_samples_is_refused_with_both_counts(run, wideband_channels, tmp_path, capsys, name):
    path = tmp_path / "h.npy"
    np.save(path, wideband_channels[:, :5])
    words = {"train": ["--from", run.path, "--data"], "evaluate": [run.path, "--data"], "encode": [run.path]}[name]
    assert command(name, *words, path, "--axes", AXES, "--out", tmp_path / "out.npz") == 1
    error = capsys.readouterr().err
    assert error.count("\n") == 1 and " 5" in error and " 6" in error
    assert not (tmp_path / "out.npz").exists()


def test_fine_tuning_follows_other_gains_and_refuses_another_band(run, model, wideband_channels, drops, tmp_path):
    earlier = read_trained(run.bundle)

    def tuned(**system):
        settings = {"system": system, "structured.schedule": {"epochs": 0, "channel_epochs": 0}}
        config = load_config(run.path / "config.yaml", settings)
        channels = tf_edn.ChannelSet.open(config, wideband_channels)
        return train_model(config, channels, tmp_path, start_from=earlier, overwrite=True)[0]

    def gain_error_db(model):
        loud = 30 * drops
        decoded = model.precode(*model.report(pack(loud), 1), Cell(np.ones((4, 3), np.float32)))[1]
        return abs(10 * np.log10(np.sum(np.square(decoded)) / np.sum(np.abs(loud[:, :, ::2]) ** 2)))

    assert gain_error_db(model) > 15 and gain_error_db(tuned(snr_db=45)) < 6
    with pytest.raises(tf_edn.InputError, match="for 3 subbands"):
        tuned(band={"subbands": 2})
