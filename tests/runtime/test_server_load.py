"""The server under more than it can take. Each test has a server of its own, on the loopback address."""

import asyncio
import http.client
import json
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from tf_edn.errors import InputError
from tf_edn.runtime import BaseStation, load, server
from tf_edn.runtime.bundle import Bundle
from tf_edn.runtime.served_model import ServedModel

INFER = "/v2/models/edn/infer"
STATED_BYTES = 1 << 30


def request(reports):
    tensor = {"name": "reports", "datatype": "UINT8", "shape": reports.shape, "data": reports.ravel().tolist()}
    return json.dumps({"inputs": [tensor]}).encode()


def random_reports(*shape):
    return np.random.default_rng(0).integers(256, size=shape, dtype=np.uint8)


@pytest.mark.skipif(sys.platform != "linux", reason="the peak of memory is read from /proc")
def test_a_hundred_large_bodies_get_the_right_answer_or_503_in_bounded_memory(make_bundle, running):
    bundle, reports = make_bundle(), random_reports(4, 5)
    content = request(reports).ljust(15 << 20)
    expected = BaseStation.load(bundle).precode(list(reports)).view(np.float32).ravel().tolist()

    def ask(content):
        with closing(http.client.HTTPConnection(address, timeout=120)) as connection:
            connection.request("POST", INFER, content)
            response = connection.getresponse()
            answer = json.loads(response.read())
            assert response.status == 503 or answer["outputs"][0]["data"] == expected
            return response.status

    with running(bundle) as (process, address), ThreadPoolExecutor(101) as clients:
        *large, small = clients.map(ask, [content] * 100 + [request(reports)])
        assert (set(large), small, ask(content)) == ({200, 503}, 200, 200)
        peak = int(Path(f"/proc/{process.pid}/status").read_text().split("VmHWM:")[1].split()[0]) << 10
        assert peak < STATED_BYTES / 2


def test_it_stops_promptly_amid_a_large_batch_and_a_stalled_upload(running):
    with running("uma-wideband") as (process, address):
        busy, stalled, probe = (http.client.HTTPConnection(address, timeout=60) for _ in range(3))
        with closing(busy), closing(stalled), closing(probe):
            busy.request("POST", INFER, request(random_reports(9, 256, 28)))
            stalled.request("POST", INFER, b"{", {"Content-Length": "99"})
            probe.request("GET", "/v2/health/ready")
            assert probe.getresponse().status == 200
            process.send_signal(signal.SIGTERM)
            assert process.wait(5) == 0 and process.stderr.read() == ""
            assert busy.getresponse().status in (200, 503) and stalled.getresponse().status == 503


class Endless(ServedModel):
    """Computes until it is abandoned."""

    def __init__(self, bundle):
        super().__init__(Bundle.open(bundle))
        self.started, self.ended = [], threading.Event()

    def infer(self, inputs, parameters, check):
        self.started.append(len(inputs["reports"]))
        try:
            for _ in range(6000):
                self.ended.wait(0.01)
                check()
        finally:
            self.ended.set()


class Client:
    """Calls the app as uvicorn does, without a socket."""

    def __init__(self, app, users, reads=True):
        self.messages, self.sent, self.reads = asyncio.Queue(), [], reads
        self.messages.put_nowait({"type": "http.request", "body": request(random_reports(*users, 5))})
        scope = {"type": "http", "method": "POST", "path": INFER, "headers": [], "query_string": b""}
        self.task = asyncio.ensure_future(app(scope, self.messages.get, self.send))

    async def send(self, message):
        self.sent.append(message)
        while not self.reads:
            await asyncio.sleep(0.01)

    def leave(self):
        self.messages.put_nowait({"type": "http.disconnect"})

    async def status(self):
        await self.task
        return self.sent[0]["status"]


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():
            await asyncio.sleep(0.01)


def test_no_work_is_done_for_a_client_that_has_gone_or_has_waited_too_long(make_bundle, monkeypatch):
    model = Endless(make_bundle())

    async def scene():
        app = server.create_app({"edn": model}, 1000, workers=1)
        computing = Client(app, [1])
        await until(lambda: model.started)
        queued = Client(app, [2])
        await until(lambda: len(app.state.connections.waiting) == 2)
        queued.leave()
        assert await queued.status() == 499
        monkeypatch.setattr(load, "QUEUE_SECONDS", 0.01)
        assert await Client(app, [3]).status() == 503
        computing.leave()
        await until(lambda: not app.state.workers.busy)

    asyncio.run(scene())
    assert model.started == [1] and model.ended.is_set()


def test_unread_answers_are_bounded_and_small_ones_still_pass(make_bundle, monkeypatch):
    monkeypatch.setattr(server, "ANSWERS_BYTES", 1)

    async def scene():
        app = server.create_app({"edn": ServedModel(Bundle.open(make_bundle()))}, 10**6, workers=1)
        slow = Client(app, [64, 32], reads=False)
        await until(lambda: slow.sent)
        assert [await Client(app, users).status() for users in ([64, 32], [2])] == [503, 200]
        slow.reads = True
        assert [await slow.status(), await Client(app, [64, 32]).status()] == [200, 200]
        return json.loads(b"".join(message["body"] for message in slow.sent[1:]))

    assert len(asyncio.run(scene())["outputs"][0]["data"]) == 64 * 32 * 12


def test_a_batch_that_is_computed_in_steps_keeps_each_drops_own_inputs(make_bundle):
    bundle = make_bundle(beamforming="near-hybrid")
    model, reports = ServedModel(Bundle.open(bundle)), random_reports(400, 3, 5)
    analog = np.random.default_rng(0).normal(size=(400, 5, 3, 2)).astype(np.float32)
    steps = []
    outputs = model.infer({"reports": reports, "analog": analog}, {}, lambda: steps.append(None))
    expected = BaseStation.load(bundle).precode_batch(reports, analog=analog @ [1, 1j])
    assert len(steps) > 1
    np.testing.assert_array_equal(outputs["precoder"] @ [1, 1j], expected)
    with pytest.raises(InputError, match="analog has 401 drops, and reports has 400"):
        model.infer({"reports": reports, "analog": np.concatenate([analog, analog[:1]])}, {})
