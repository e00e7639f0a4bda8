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
    assert precoder.shape[-3:] == (config.system.users, config.system.ports, config.system.user_antennas)
    assert power(precoder, analog).min() > 0.5 and power(precoder, analog).max() <= 1 + 1e-5


def test_one_command_leaves_a_bundle_metrics_and_a_report(each_run):
    check_outputs(each_run)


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
    settings = [*settings, "feedback.budgets=[24]", "evaluation.snrs_db=[]"]
    # One of these is enough to show that the other formats take several layers.
    flags = ["--onnx-only"] * ("structured.codec.layers=2" not in settings) + ["--set", *settings]
    assert train("--config", tiny_yaml, "--architecture", architecture, "--out", tmp_path, *flags) == 0
    check_outputs(tmp_path)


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
