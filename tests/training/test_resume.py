import signal
import subprocess
import sys

import numpy as np

from tf_edn.data import ChannelSet
from tf_edn.runs.folder import RunFolder
from tf_edn.training import train_model

# Every kind of randomness is on, and the run is long enough for a signal to find it at work.
SETTINGS = [
    "paper.schedule={epochs: 30, channel_epochs: 20, steps_per_epoch: 15, batch_size: 4}",
    "paper.feedback_error=0.1",
    "paper.dropout=0.2",
    "feedback.loss_rate=0.1",
    "training.snr_range_db=[5, 20]",
]


def stop(arguments, at, by):
    """Train in a real process, signal it at a line of its progress, and return its status and standard error."""
    command = [sys.executable, "-m", "tf_edn.train", *map(str, arguments)]
    with subprocess.Popen(
        command,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        # A test run that was started in the background would pass on its deafness to Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            assert any(line.startswith(at) for line in process.stderr)
            process.send_signal(by)
            errors = [line for line in process.stderr if not line.startswith(("joint ", "channel "))]
            return process.wait(60), "".join(errors)
        finally:
            process.kill()


def test_a_run_stopped_three_ways_ends_as_an_unbroken_one_does(tmp_path, tiny_yaml, tiny_config):
    broken, unbroken = RunFolder(tmp_path / "broken run"), RunFolder(tmp_path / "unbroken")
    start = ["--config", tiny_yaml, "--architecture", "paper", "--out", broken.path, "--set", *SETTINGS]
    resume = ["--resume", "--out", broken.path]

    status, errors = stop(start, at="joint 4/", by=signal.SIGINT)
    assert (status, errors) == (
        130,
        f"tf-edn: interrupted. Continue with: tf-edn train --resume --out '{broken.path}'\n",
    )
    assert broken.read().progress.stage == "joint" and broken.read().progress.epoch > 0
    assert stop(resume, at="joint 22/", by=signal.SIGKILL) == (-signal.SIGKILL, "")
    status, errors = stop(resume, at="channel 1/", by=signal.SIGTERM)
    assert status == 143 and errors.startswith("tf-edn: terminated") and errors.count("\n") == 1, errors
    assert broken.read().progress.stage == "channel" and broken.read().progress.epoch > 0

    config = tiny_config(*SETTINGS)
    train_model(config, ChannelSet.open(config), broken.path, resume=True)
    train_model(config, ChannelSet.open(config), unbroken.path)
    np.testing.assert_equal(broken.read().weights, unbroken.read().weights)
    assert broken.history.read_text() == unbroken.history.read_text()
