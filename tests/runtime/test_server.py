import asyncio
import http.client
import json
import re
import signal
import socket
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import numpy as np
import pytest
import tritonclient.http as triton
from prometheus_client.parser import text_string_to_metric_families
from tritonclient.utils import InferenceServerException, np_to_triton_dtype

from tf_edn.cli.main import main
from tf_edn.runtime import BaseStation, UserEquipment
from tf_edn.runtime.bundle import Bundle
from tf_edn.runtime.served_model import ServedModel
from tf_edn.runtime.server import create_app

INFER = "/v2/models/edn/infer"
ANALOG = np.arange(15, dtype=np.complex64).reshape(5, 3) * (1 + 2j)


@pytest.fixture(scope="module")
def bundle(make_bundle):
    return make_bundle(crc=True, beamforming="far-hybrid", analog=ANALOG)


@pytest.fixture(scope="module")
def address(bundle, running):
    with running(bundle, "--max-batch", "8", "--max-body", "200000") as (_, address):
        yield address


@pytest.fixture
def client(address):
    with triton.InferenceServerClient(address) as client:
        yield client


def tensors(binary=True, **arrays):
    return [
        triton.InferInput(name, list(array.shape), np_to_triton_dtype(array.dtype)).set_data_from_numpy(array, binary)
        for name, array in arrays.items()
    ]


def complex_output(result, name):
    return result.as_numpy(name).copy().view(np.complex64)[..., 0]


def body(**entries):
    return json.dumps(
        {"inputs": [{"name": "reports", "datatype": "UINT8", "shape": [1, 6], "data": [0] * 6} | entries]}
    )


def post(address, content, headers=None, path=INFER):
    with closing(http.client.HTTPConnection(address, timeout=60)) as connection:
        connection.request("POST", path, content, headers or {})
        response = connection.getresponse()
        return response.status, json.loads(response.read())


def get(address, path):
    with closing(http.client.HTTPConnection(address, timeout=60)) as connection:
        connection.request("GET", path)
        response = connection.getresponse()
        return response.status, response.read().decode()


def scrape(address):
    families = text_string_to_metric_families(get(address, "/metrics")[1])
    return Counter({(one.name, *one.labels.values()): one.value for family in families for one in family.samples})


def test_it_listens_on_loopback_and_describes_itself(address, client):
    assert address.startswith("127.0.0.1:")
    assert client.is_server_live() and client.is_server_ready() and client.is_model_ready("edn", "1")
    assert not client.is_model_ready("other") and not client.is_model_ready("edn", "2")
    assert client.get_server_metadata()["extensions"] == ["binary_tensor_data"]
    metadata = client.get_model_metadata("edn")
    assert [entry["name"] for entry in metadata["inputs"]] == ["reports", "lengths", "bits", "analog"]
    assert metadata["outputs"][0] == {"name": "precoder", "datatype": "FP32", "shape": [-1, -1, 3, 2, 2]}
    assert metadata["platform"] == "onnx_onnxv1" and metadata["parameters"]["budgets"] == [18, 47]
    assert {name: json.loads(text) for name, text in metadata["properties"].items()} == metadata["parameters"]


@pytest.mark.parametrize("binary", [False, True])
def test_padded_reports_at_mixed_budgets_get_the_answer_of_a_direct_call(bundle, client, channels, binary):
    user, bits = UserEquipment.load(bundle), [47, 18, 47, 18]
    reports = [[user.encode(h, size) for h, size in zip(drop, bits, strict=True)] for drop in channels]
    reports[1][2] = None
    analog = ANALOG * np.arange(1, 7, dtype=np.float32)[:, None, None]
    expected = BaseStation.load(bundle).decode_batch(reports, bits, analog)
    inputs = tensors(
        binary,
        reports=np.array([[list((report or b"").ljust(6, b"\0")) for report in drop] for drop in reports], np.uint8),
        lengths=np.array([[len(report or b"") for report in drop] for drop in reports], np.int32),
        bits=np.array(bits, np.int32),
        analog=analog[..., None].view(np.float32),
    )
    outputs = [triton.InferRequestedOutput(name, binary) for name in ("served", "precoder")]
    result = client.infer("edn", inputs, outputs=outputs, request_id="drop é")
    np.testing.assert_array_equal(complex_output(result, "precoder"), expected.precoder)
    assert np.argwhere(~result.as_numpy("served")).tolist() == [[1, 2]]
    assert result.as_numpy("channel") is None and result.get_response()["id"] == "drop é"


def test_byte_strings_keep_their_trailing_zeros_and_an_empty_one_is_missing(bundle, client):
    result = client.infer("edn", tensors(reports=np.array([bytes(6), b""], object)))
    expected = BaseStation.load(bundle).decode([bytes(6), None])
    assert result.as_numpy("served").tolist() == [True, False]
    np.testing.assert_array_equal(complex_output(result, "channel"), expected.channel)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "not JSON"),
        ("[" * 100_000, "not JSON"),
        ("[]", "JSON object"),
        ('{"inputs": []}', "'reports' is missing"),
        (body(name="\ud800"), "no input"),
        (body(shape=[1, 5], data=[0] * 5), "6 bytes long"),
        (body(shape=[10**9, 10**9, 6]), "needs 6000000000000000000 values"),
        (body(shape=[-1, 6]), "positive integers"),
        (body(shape=[6]), "must be UINT8"),
        (body(shape=[9, 1, 6], data=[0] * 54), "8 drops, the server's max-batch"),
        (body(data=[256] * 6), "outside the range"),
        (body(data=[0.5] * 6), "UINT8 values only"),
        (body(datatype="FP32"), "UINT8 or BYTES"),
        (body(datatype="BYTES", shape=[1], data=["abcdef"]), "binary data"),
        (body(parameters={"binary_data_size": 6}), "0 are left"),
        (body()[:-1] + ', "parameters": {"power_limit": "per-antenna"}}', "for digital arrays"),
        (
            body()[:-1] + ', "parameters": {"power-limit": "per-antenna"}}',
            "'power-limit' is no parameter.* power_limit",
        ),
        (body()[:-1] + ', "power_limit": "per-antenna"}', "'power_limit' is no entry"),
        (body(parameters={"power_limit": "per-antenna"}), "no parameter of an input"),
        (body()[:-1] + ', "parameters": {"codec_id": "0123456789ab"}}', "of codec '0123456789ab'"),
        (body(bits=47), "no entry of an input"),
        (
            body()[:-1] + ', "outputs": [{"name": "served", "parameters": {"binary": true}}]}',
            "no parameter of an output",
        ),
        (body()[:-1] + ', "parameters": {"weights": [1]}}', "weights is an input"),
        (body()[:-2] + ', {"name": "weights", "datatype": "FP32", "shape": [1], "data": [1]}]}', "cannot honour"),
        (body()[:-1] + ', "outputs": [{"name": "rate"}]}', "no output 'rate'"),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_request_gets_status_400_and_its_cause(address, content, cause):
    status, answer = post(address, content)
    assert status == 400 and re.search(cause, answer["error"])


def test_other_refusals_have_their_own_status_and_the_protocols_error(address):
    answers = [
        post(address, body(), {"Inference-Header-Content-Length": "many"}),
        post(address, body(), path=f"{INFER}?power_limit=per-antenna"),
        post(address, body(), path="/v2/models/other/infer"),
        post(address, body(), path="/v2"),
        post(address, " " * 200_001),
        post(address, iter([b" " * 150_000] * 2)),
        post(address, body(), {"Content-Encoding": "gzip"}),
    ]
    assert [status for status, _ in answers] == [400, 400, 404, 405, 413, 413, 415]
    assert all(list(answer) == ["error"] for _, answer in answers)


def test_clients_at_once_get_their_own_answers_among_bad_requests(bundle, address, channels):
    reports = UserEquipment.load(bundle).encode_batch(channels)
    station = BaseStation.load(bundle)

    def visit(number):
        with triton.InferenceServerClient(address) as client:
            for turn in range(number, number + 6):
                drop = reports[turn % 6][: 1 + number % 4]
                result = client.infer("edn", tensors(reports=np.array(drop, object)))
                np.testing.assert_array_equal(complex_output(result, "precoder"), station.precode(drop))
                with pytest.raises(InferenceServerException, match="6 bytes long"):
                    client.infer("edn", tensors(reports=np.array([b"short"], object)))

    with ThreadPoolExecutor(16) as pool:
        list(pool.map(visit, range(16)))


def test_sigterm_lets_a_request_in_flight_finish(bundle, running):
    content = body().encode()
    with running(bundle) as (process, address), closing(http.client.HTTPConnection(address, timeout=60)) as slow:
        slow.request("POST", INFER, content[:10], {"Content-Length": str(len(content))})
        assert post(address, content)[0] == 200  # by now the server has read the slow request's start
        process.send_signal(signal.SIGTERM)
        with pytest.raises(ConnectionError):
            for _ in range(600):
                socket.create_connection((slow.host, slow.port)).close()
                time.sleep(0.05)
        slow.send(content[10:])
        assert slow.getresponse().status == 200
        assert process.wait(60) == 0 and process.stderr.read() == ""


@pytest.mark.parametrize("files", [None, 256], ids=["all fit", "past the limit of open files"])
def test_idle_and_stalled_clients_do_not_take_it_down(bundle, files, running):
    stalled = f"POST {INFER} HTTP/1.1\r\nHost: x\r\nContent-Length: 99\r\n\r\n{{".encode()
    with running(bundle, files=files) as (_, address), ExitStack() as idle:
        host, port = address.split(":")
        for number in range(600):
            idle.enter_context(socket.create_connection((host, int(port)))).send([b"", b"GET /v", stalled][number % 3])
            if number % 25 == 24:
                assert get(address, "/v2/health/ready") == (200, '{"ready":true}')
        assert post(address, body())[0] == 200
        assert scrape(address)["tf_edn_open_connections",] in (range(120, 129) if files else range(500, 604))


def test_a_full_queue_is_refused_in_json_and_health_is_still_answered(bundle):
    app = create_app({"edn": ServedModel(Bundle.open(bundle))}, 1000, 1)
    app.state.connections.waiting += [None] * app.state.connections.limit

    def call(method, path):
        sent = []

        async def receive():
            return {"type": "http.request", "body": body().encode()}

        async def send(message):
            sent.append(message)

        asyncio.run(
            app({"type": "http", "method": method, "path": path, "headers": [], "query_string": b""}, receive, send)
        )
        return sent[0]["status"], list(json.loads(sent[1]["body"]))

    assert call("POST", INFER) == (503, ["error"]) and call("GET", "/v2/health/live") == (200, ["live"])


def test_metrics_count_requests_their_time_and_unserved_users(address, client):
    before = scrape(address)
    client.infer("edn", tensors(reports=np.array([bytes(6), b"", b"\x01" + bytes(5)], object)))
    post(address, "{")
    get(address, "/made/up")
    added = scrape(address) - before
    assert added["tf_edn_requests_total", "infer", "200"] == added["tf_edn_requests_total", "infer", "400"] == 1
    assert added["tf_edn_requests_total", "unknown", "404"] == 1
    assert added["tf_edn_request_seconds_count", "infer"] == 2 and added["tf_edn_request_seconds_sum", "infer"] > 0
    assert (added["tf_edn_users_total",], added["tf_edn_unserved_users_total",]) == (3, 2)


def test_it_takes_its_own_codec_id_and_with_the_checksum_leaves_out_a_damaged_report(bundle, channels):
    user, model = UserEquipment.load(bundle, checksum=True), ServedModel(Bundle.open(bundle), checksum=True)
    reports = user.encode_batch(channels[0, :2])
    reports[1] = reports[1][:-1] + bytes([reports[1][-1] ^ 1])
    assert model.metadata()["parameters"]["codec_id"] == user.codec_id
    outputs = model.infer({"reports": np.array(reports, object)}, {"codec_id": user.codec_id})
    assert outputs["served"].tolist() == [True, False]


def test_a_port_in_use_is_one_line(bundle, address, capsys):
    assert main(["serve", str(bundle), "--port", address.split(":")[1]]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert "cannot listen" in line and "--port" in line
