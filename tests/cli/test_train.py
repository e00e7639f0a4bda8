import json
import shutil

import numpy as np
import pytest

from tf_edn.baselines.rate import power
from tf_edn.channels.simulate import simulator
from tf_edn.cli.main import main
from tf_edn.config import load_config
from tf_edn.runtime import BaseStation, UserEquipment

SHORT = "schedule={epochs: 1, channel_epochs: 1, steps_per_epoch: 2}"
UNTRAINED = "schedule={epochs: 0, channel_epochs: 0}"


def train(*arguments):
    return main(["train", *map(str, arguments)])


def check_outputs(run):
    """The run's bundle precodes new drops from real bytes, within the power limit."""
    assert json.loads((run / "metrics.json").read_text()) and (run / "report.html").stat().st_size > 10_000
    config = load_config(run / "config.yaml")
    drops = simulator(config).draw(np.random.default_rng(0), 1)
    analog = None if drops.analog is None else drops.analog[0]
    user = UserEquipment.load(run / "bundle")
    precoder = BaseStation.load(run / "bundle").precode([user.encode(5 * h) for h in drops.channel[0]], analog=analog)
    assert precoder.shape == (config.system.users, config.system.ports, config.system.user_antennas)
    assert 0.5 < power(precoder, analog) <= 1 + 1e-5


@pytest.mark.parametrize("run", ["paper_run", "structured_run"])
def test_one_command_leaves_a_bundle_metrics_and_a_report(run, request):
    check_outputs(request.getfixturevalue(run))


@pytest.mark.parametrize(
    ("architecture", "settings"),
    [
        (
            "paper",
            ["system.user_antennas=2", "system.beamforming=far-hybrid", "training.teacher=wmmse", f"paper.{SHORT}"],
        ),
        ("structured", ["system.user_antennas=2", "structured.codec.layers=2", f"structured.{UNTRAINED}"]),
        (
            "structured",
            [
                "system.beamforming=near-hybrid",
                "channel.model=near-field",
                "feedback.crc=true",
                f"structured.{UNTRAINED}",
            ],
        ),
    ],
)
def test_mimo_and_hybrid_systems_run_to_their_report(tmp_path, tiny_yaml, architecture, settings):
    settings = [*settings, "feedback.budgets=[24]"]
    assert train("--config", tiny_yaml, "--architecture", architecture, "--out", tmp_path, "--set", *settings) == 0
    check_outputs(tmp_path)


def test_fine_tuning_on_a_file_records_its_scale_but_not_its_folder(tmp_path, paper_run):
    rng = np.random.default_rng(0)
    np.save(tmp_path / "site.npy", 1e-6 * np.exp(2j * np.pi * rng.random((200, 1, 8))))
    run = tmp_path / "run"
    flags = ["--data", tmp_path / "site.npy", "--out", run, "--onnx-only", "--set", f"paper.{SHORT}"]
    assert train("--from", paper_run, *flags) == 0
    manifest = json.loads((run / "bundle" / "manifest.json").read_text())
    assert manifest["data_scale"] == pytest.approx(1e6 * 10 ** (15 / 20))
    assert manifest["config"]["data"]["path"] == "site.npy"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([], "--config"),
        (["--resume"], "no checkpoint"),
        (["--config", "quickstrat"], "quickstart"),
        (["--config", "quickstart", "--architecture", "dense"], "architecture"),
        (["--config", "quickstart", "--set", "system.user=4"], "users"),
        (["--config", "munich28"], "--data"),
        (["--config", "umi28", "--data", "absent.npy"], "absent.npy"),
        (["--from", "absent"], "not a training run"),
    ],
)
def test_bad_input_is_one_line_and_leaves_no_run(tmp_path, capsys, arguments, cause):
    assert train("--out", tmp_path / "run", *arguments) == 1
    errors = capsys.readouterr().err
    assert cause in errors and errors.count("\n") == 1
    assert not (tmp_path / "run").exists()


def test_a_finished_run_is_left_alone(tmp_path, paper_run, tiny_yaml, capsys):
    run = shutil.copytree(paper_run, tmp_path / "run")
    assert train("--config", tiny_yaml, "--out", run) == 1
    assert "--overwrite" in capsys.readouterr().err
    assert (run / "checkpoint.npz").read_bytes() == (paper_run / "checkpoint.npz").read_bytes()
