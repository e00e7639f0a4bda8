"""What a release stored must open in every later one. The folders beside this file are never regenerated.

Each holds a tiny run, with `channels.npy`, their `reports.npz`, and the `precoders.npy` that these gave.
"""

from pathlib import Path

import keras
import numpy as np
import pytest

import tf_edn
import tf_edn.models
from tf_edn.cli.main import main
from tf_edn.config import load_config
from tf_edn.runs.folder import RunFolder

RUNS = sorted(path.parent for path in Path(__file__).parent.glob("*/precoders.npy"))
each_run = pytest.mark.parametrize("run", RUNS, ids=lambda run: run.name)
# Only these need a migration.
each_first_run = pytest.mark.parametrize("run", [run for run in RUNS if "-v1" in run.name], ids=lambda run: run.name)


def command(*words):
    assert main(list(map(str, words))) == 0


def assert_stored_precoders(run, bundle, reports, tmp_path):
    command("precode", bundle, reports, "--out", tmp_path / "w.npy")
    np.testing.assert_allclose(np.load(tmp_path / "w.npy"), np.load(run / "precoders.npy"), atol=1e-3)


def test_each_architecture_has_a_stored_run():
    assert {load_config(run / "config.yaml").architecture for run in RUNS} == {"paper", "structured"}


@each_run
def test_stored_reports_give_the_stored_precoders(run, tmp_path):
    assert_stored_precoders(run, run / "bundle", run / "reports.npz", tmp_path)


@each_run
def test_the_stored_encoder_gives_the_stored_reports(run, tmp_path):
    axes = "drop,user,subcarrier,rx,tx" if run.name.startswith("wideband") else "drop,user,rx,tx"
    command("encode", run / "bundle", run / "channels.npy", "--axes", axes, "--out", tmp_path / "r.npz")
    np.testing.assert_array_equal(np.load(tmp_path / "r.npz")["reports"], np.load(run / "reports.npz")["reports"])


@each_first_run
def test_the_stored_checkpoint_exports_a_base_station_that_reads_the_stored_reports(run, tmp_path):
    assert load_config(run / "config.yaml") == RunFolder(run).read().config
    command("export", run, "--onnx-only", "--out", tmp_path / "bundle")
    assert_stored_precoders(run, tmp_path / "bundle", run / "reports.npz", tmp_path)


@pytest.mark.parametrize("run", [run for run in RUNS if (run / "model.keras").exists()], ids=lambda run: run.name)
def test_the_stored_keras_model_and_checkpoint_give_the_stored_precoders(run):
    for model in (keras.saving.load_model(run / "model.keras"), tf_edn.Run.open(run).model()):
        np.testing.assert_allclose(model(np.load(run / "channels.npy")), np.load(run / "precoders.npy"), atol=1e-3)


@each_first_run
def test_a_fine_tuned_base_station_reads_the_stored_reports_and_keeps_the_rate(run, tmp_path):
    config = load_config(run / "config.yaml")
    few = {"evaluation": {"drops": 16, "snrs_db": [], "bit_error_rates": [], "loss_rates": [], "slots": 0}}
    before = tf_edn.evaluate(run / "bundle", settings=few)

    schedule = {"epochs": 1, "channel_epochs": 0, "steps_per_epoch": 2, "decoder_learning_rate": 1e-4}
    settings = few | {"training.freeze_encoder": True, f"{config.architecture}.schedule": schedule}
    tuned = tf_edn.fit(out=tmp_path / "tuned", start_from=run, settings=settings, onnx_only=True, progress=False)
    rates = [[budget["sum_rate"]["mean"] for budget in metrics["budgets"]] for metrics in (before, tuned.metrics)]
    assert rates[1] == pytest.approx(rates[0], rel=0.02) and rates[1] != rates[0]
    command("precode", tuned.bundle, run / "reports.npz", "--out", tmp_path / "w.npy")
