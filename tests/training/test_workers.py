"""TF_CONFIG, and workers that start together or not at all."""

import json
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest

from tf_edn.errors import EdnError, InputError
from tf_edn.runs import rendezvous
from tf_edn.runs.workers import has_workers, is_chief, is_evaluator

TWO = {"worker": ["127.0.0.1:1", "127.0.0.1:2"]}
ONE = ["127.0.0.1:3"]


def place(cluster, kind, index):
    return json.dumps({"cluster": cluster, "task": {"type": kind, "index": index}})


@pytest.mark.parametrize(
    ("text", "together", "chief", "evaluator"),
    [
        ("", False, True, False),
        ("{}", False, True, False),
        ('{"environment": "cloud", "cluster": {}}', False, True, False),
        (place({"worker": ONE}, "worker", 0), False, True, False),
        (place(TWO, "worker", "0"), True, True, False),
        (place(TWO, "worker", "1"), True, False, False),
        (place(TWO | {"chief": ONE}, "worker", 0), True, False, False),
        (place(TWO | {"chief": ONE}, "chief", 0), True, True, False),
        (place(TWO | {"evaluator": ONE}, "worker", 0), True, True, False),
        (place(TWO | {"evaluator": ONE}, "evaluator", 0), False, False, True),
        (place(TWO, "evaluator", 0), False, False, True),
        (place({"worker": dict(enumerate(TWO["worker"]))}, "worker", 1), True, False, False),
    ],
)
def test_each_form_of_tf_config_gives_its_place(monkeypatch, text, together, chief, evaluator):
    monkeypatch.setenv("TF_CONFIG", text)
    assert (has_workers(), is_chief(), is_evaluator()) == (together, chief, evaluator)


@pytest.mark.parametrize(
    "text",
    [
        "{",
        "[1]",
        json.dumps({"cluster": TWO}),
        place(TWO, "worker", 2),
        place(TWO, "worker", "one"),
        place(TWO, "chief", 0),
        place(TWO | {"ps": ONE}, "worker", 0),
        place({"chief": TWO["worker"]}, "chief", 0),
        place({"worker": ["no-port", "127.0.0.1:2"]}, "worker", 0),
    ],
)
def test_a_tf_config_that_gives_no_place_is_refused(monkeypatch, text):
    monkeypatch.setenv("TF_CONFIG", text)
    with pytest.raises(InputError, match="TF_CONFIG"):
        is_chief()


@pytest.fixture
def start(monkeypatch):
    """Starts these ranks out of three, of which one may refuse, and returns what became of each."""
    monkeypatch.setattr(rendezvous, "LAUNCH_SECONDS", 1.5)
    monkeypatch.setattr(rendezvous, "NOTICE_SECONDS", 1.5)
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"

    def outcome(rank, refusing):
        try:
            with rendezvous.as_worker(address, rank) if rank else rendezvous.as_chief(address, 2):
                if rank == refusing:
                    raise InputError("no such\nfile")
        except EdnError as error:
            return str(error)
        return "started"

    with ThreadPoolExecutor(3) as pool:
        yield lambda ranks, refusing=None: list(pool.map(outcome, ranks, [refusing] * 3, timeout=30))


def test_willing_workers_all_start(start):
    assert start([2, 1, 0]) == ["started"] * 3


def test_the_chiefs_refusal_reaches_every_worker(start):
    assert start([0, 1, 2], refusing=0) == ["no such\nfile", *["the chief did not start: no such file"] * 2]


def test_a_workers_refusal_reaches_the_others(start):
    chief, other, _ = start([0, 1, 2], refusing=2)
    assert chief == "worker 2 did not start: no such file" and other.endswith(chief)


def test_nobody_waits_for_ever_for_a_worker_that_never_comes(start):
    assert all("only 1 of the other 2 workers came" in outcome for outcome in start([0, 1]))
    assert "did not answer" in start([1])[0]
