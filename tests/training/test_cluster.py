import json
import os
import socket
import subprocess
import sys

import numpy as np
import pytest

from tf_edn.data.sources import open_sources
from tf_edn.training import train_model

SETTINGS = [
    "architecture=paper",
    "system.users=2",
    "paper.dropout=0",
    "system.array.antennas=4",
    "paper.schedule={epochs: 6, channel_epochs: 1, steps_per_epoch: 25, batch_size: 128}",
    "paper.schedule.encoder_learning_rate=0.005",
    "paper.schedule.decoder_learning_rate=0.005",
]

WORKER = """
import sys
import numpy as np
from tf_edn.startup import start_tensorflow
start_tensorflow()
from tf_edn.config import load_config
from tf_edn.data.sources import open_sources
from tf_edn.training import train_model

yaml, run, weights, *settings = sys.argv[1:]
config = load_config(yaml, settings)
model, _ = train_model(config, open_sources(config), run)
np.savez(weights, *[weight.numpy() for weight in model.weights])
"""


def free_addresses(count):
    listeners = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
    addresses = [f"127.0.0.1:{listener.getsockname()[1]}" for listener in listeners]
    for listener in listeners:
        listener.close()
    return addresses


def test_two_workers_end_with_the_same_weights_and_the_rate_of_one(tmp_path, tiny_yaml, tiny_config):
    cluster = {"worker": free_addresses(2)}
    workers = [
        subprocess.Popen(
            [sys.executable, "-c", WORKER, tiny_yaml, tmp_path / f"run{index}", tmp_path / f"{index}.npz", *SETTINGS],
            env=os.environ
            | {"TF_CONFIG": json.dumps({"cluster": cluster, "task": {"type": "worker", "index": index}})},
        )
        for index in range(2)
    ]
    try:
        config = tiny_config(*SETTINGS)
        _, alone = train_model(config, open_sources(config), tmp_path / "alone")
        assert [worker.wait(300) for worker in workers] == [0, 0]
    finally:
        for worker in workers:
            worker.kill()

    with np.load(tmp_path / "0.npz") as chief, np.load(tmp_path / "1.npz") as other:
        np.testing.assert_equal(dict(chief), dict(other))
    assert not (tmp_path / "run1").exists()
    together = json.loads((tmp_path / "run0" / "history.json").read_text())
    rates = together["joint"]["held_out_rate"]
    assert rates[-1] > 1.04 * rates[0]
    assert rates[-1] == pytest.approx(alone["joint"]["held_out_rate"][-1], rel=0.02)
