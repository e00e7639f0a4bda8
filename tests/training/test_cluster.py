import json
import os
import socket
import subprocess
import sys

import numpy as np
import pytest

from tf_edn.data import ChannelSet
from tf_edn.training import train_model

COMMON = ["system.users=2", "system.array.antennas=4", "feedback.budgets=[16]"]
SETTINGS = {
    "paper": [
        "paper.dropout=0",
        "paper.schedule={epochs: 3, channel_epochs: 1, steps_per_epoch: 25, batch_size: 128}",
    ],
    "structured": ["structured.schedule={epochs: 2, channel_epochs: 0, steps_per_epoch: 10}"],
}

# It trains each architecture, and then meets a folder that only the chief finds taken.
WORKER = """
import json, sys
import numpy as np
from tf_edn.runs.workers import starting_together
with starting_together():
    yaml, folder, settings = sys.argv[1], sys.argv[2], json.loads(sys.argv[3])
from tf_edn.startup import start_tensorflow
start_tensorflow()
from tf_edn.config import load_config
from tf_edn.data import ChannelSet
from tf_edn.errors import EdnError
from tf_edn.training import train_model

for name, overrides in settings.items():
    config = load_config(yaml, overrides)
    model, _ = train_model(config, ChannelSet.open(config), f"{folder}/{name}")
    np.savez(f"{folder}-{name}.npz", *model.get_weights())
try:
    train_model(config, ChannelSet.open(config), f"{folder}/{name}")
except EdnError as error:
    print(error)
"""


def overrides(architecture):
    return [f"architecture={architecture}", *COMMON, *SETTINGS[architecture]]


def free_addresses(count):
    listeners = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
    addresses = [f"127.0.0.1:{listener.getsockname()[1]}" for listener in listeners]
    for listener in listeners:
        listener.close()
    return addresses


@pytest.fixture(scope="module")
def together(tmp_path_factory, tiny_yaml):
    """The folder in which two workers have trained, and what each printed. Their evaluator never comes."""
    folder, (*addresses, evaluator) = tmp_path_factory.mktemp("workers"), free_addresses(3)
    cluster = {"worker": addresses, "evaluator": [evaluator]}
    settings = json.dumps({name: overrides(name) for name in SETTINGS})
    workers = [
        subprocess.Popen(
            [sys.executable, "-c", WORKER, tiny_yaml, folder / index, settings],
            env=os.environ
            | {"TF_CONFIG": json.dumps({"cluster": cluster, "task": {"type": "worker", "index": index}})},
            stdout=subprocess.PIPE,
            text=True,
        )
        for index in "01"
    ]
    try:
        printed = [worker.communicate(timeout=400)[0] for worker in workers]
        assert [worker.returncode for worker in workers] == [0, 0]
    finally:
        for worker in workers:
            worker.kill()
    return folder, printed


@pytest.mark.parametrize("architecture", SETTINGS)
def test_two_workers_end_with_the_same_weights_and_the_curves_of_one(together, architecture, tmp_path, tiny_config):
    folder, _ = together
    with np.load(folder / f"0-{architecture}.npz") as chief, np.load(folder / f"1-{architecture}.npz") as other:
        np.testing.assert_equal(dict(chief), dict(other))
    assert not (folder / "1").exists()

    config = tiny_config(*overrides(architecture))
    _, alone = train_model(config, ChannelSet.open(config), tmp_path)
    curves = json.loads((folder / "0" / architecture / "history.json").read_text())["joint"]
    assert curves["held_out_rate"][-1] != curves["held_out_rate"][0]
    for name in ("sum_rate", "held_out_rate"):
        assert curves[name] == pytest.approx(alone["joint"][name], rel=0.02 if architecture == "paper" else 1e-4)


def test_a_worker_stops_when_the_chief_refuses_after_they_have_joined(together):
    chief, other = together[1]
    assert "already holds a run" in chief and "another worker could not start" in other
