import dataclasses
import json
import shutil
import subprocess
import sys

import numpy as np
import pytest

from tf_edn.channels.simulate import simulator
from tf_edn.cli.main import main
from tf_edn.runtime.bundle import Bundle
from tf_edn.runtime.manifest import write_manifest


@pytest.fixture
def evaluate(tmp_path, monkeypatch):
    """Runs the command in an empty folder, without drawing the page, and returns the metrics."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tf_edn.evaluation.run.render_page", lambda metrics, history: "page")

    def run(*arguments):
        assert main(["evaluate", *map(str, arguments), "--out", "out", "--overwrite"]) == 0
        return json.loads((tmp_path / "out" / "metrics.json").read_text())

    return run


@pytest.fixture
def site(tmp_path, tiny_config):
    """site.npy, a pool of 600 users with raw gains of about 1e-6."""
    pool = simulator(tiny_config()).draw(np.random.default_rng(0), 200).channel.reshape(-1, 1, 8)
    np.save(tmp_path / "site.npy", 1e-6 * pool)
    return 1e-6 * pool


@pytest.fixture
def site_bundle(tmp_path, site, structured_run):
    """A first-release bundle that records training on site.npy, at the scale that brings it to 15 dB."""
    folder = shutil.copytree(structured_run / "bundle", tmp_path / "site-bundle")
    manifest = Bundle.open(folder).manifest
    (folder / "trained_on.npz").unlink(missing_ok=True)
    config = manifest.config | {"data": manifest.config["data"] | {"path": "site.npy"}}
    scale = float(10 ** (15 / 20) / np.sqrt(np.mean(np.abs(site) ** 2, dtype=float)))
    write_manifest(folder, dataclasses.replace(manifest, config=config, data_scale=scale))
    return folder


def bound(metrics):
    return metrics["baselines"]["perfect"]["sum_rate"]["mean"]


def test_a_new_process_repeats_the_runs_report_without_tensorflow(paper_run, tmp_path):
    program = "import sys; from tf_edn.cli.main import main; sys.exit(main() or 'tensorflow' in sys.modules)"
    subprocess.run([sys.executable, "-c", program, "evaluate", paper_run], cwd=tmp_path, check=True)
    for name in ("metrics.json", "report.html"):
        assert (tmp_path / "evaluation" / name).read_bytes() == (paper_run / name).read_bytes()


def test_nothing_is_overwritten_unasked(paper_run, evaluate, tmp_path, capsys):
    (tmp_path / "evaluation").mkdir()
    (tmp_path / "evaluation" / "report.html").write_text("mine")
    assert main(["evaluate", str(paper_run), "--out", "evaluation"]) == 1
    assert "--overwrite" in capsys.readouterr().err
    assert main(["evaluate", str(paper_run)]) == 0
    assert (tmp_path / "evaluation-2" / "metrics.json").exists()
    assert (tmp_path / "evaluation" / "report.html").read_text() == "mine"


@pytest.mark.parametrize("setting", ["system.users=2", "system.array.antennas=16", "feedback.crc=true"])
def test_a_setting_that_the_bundle_cannot_follow_is_refused(paper_run, tmp_path, capsys, setting):
    assert main(["evaluate", str(paper_run), "--set", setting, "--out", str(tmp_path / "out")]) == 1
    assert f"{setting.split('=')[0]} is fixed" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_a_structured_bundle_is_scored_with_other_users_and_snr(structured_run, evaluate):
    metrics = evaluate(structured_run, "--set", "system.users=5", "system.snr_db=7")
    assert len(metrics["user_rates"]["model"]["by_user"]) == 5
    assert [point["snr_db"] for point in metrics["snr"]] == [5, 7, 15]


def test_a_bundle_trained_on_a_file_asks_for_one(site_bundle, capsys):
    assert main(["evaluate", str(site_bundle)]) == 1
    assert "--data" in capsys.readouterr().err


def test_the_recorded_scale_is_applied_until_a_rescale_is_asked_for(site, site_bundle, evaluate):
    # A part of the site, so that neither file is taken for the training one and both are scored whole.
    np.save("same.npy", site[:500])
    np.save("weak.npy", site[:500] / 10)
    same, weak = evaluate(site_bundle, "--data", "same.npy"), evaluate(site_bundle, "--data", "weak.npy")
    assert same["warnings"] == []
    assert any("`rescale" in warning for warning in weak["warnings"])
    assert weak["system"]["snr_db"] == pytest.approx(-5, abs=0.3)
    assert bound(weak) == pytest.approx(
        bound(evaluate(site_bundle, "--data", "same.npy", "--set", "system.snr_db=-5")), rel=1e-4
    )
    assert bound(evaluate(site_bundle, "--data", "weak.npy", "--rescale")) == pytest.approx(bound(same), rel=0.03)


def test_channels_unlike_those_of_training_are_warned_of(structured_run, evaluate, capsys):
    np.save("rich.npy", np.random.default_rng(0).normal(size=(600, 1, 16)).view(complex))
    assert evaluate(structured_run, "--data", "rich.npy")["warnings"]
    assert "much worse than they did in training" in capsys.readouterr().out
