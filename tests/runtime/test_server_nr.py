"""An NR bundle behind the server: another band, the link's outputs, and a cell."""

import numpy as np
import pytest
import tritonclient.http as triton
from starlette.exceptions import HTTPException
from tritonclient.utils import InferenceServerException, np_to_triton_dtype

from tf_edn.channels.simulate import simulator
from tf_edn.cli.main import main
from tf_edn.config import load_config
from tf_edn.errors import InputError
from tf_edn.runtime import Band, BaseStation, UserEquipment, served_cell
from tf_edn.runtime.bundle import Bundle
from tf_edn.runtime.served_model import ServedModel

BAND = Band.nr(25, subband_size=8, start=3)


@pytest.fixture(scope="module")
def ends():
    return UserEquipment.load("nr-32", band=BAND), BaseStation.load("nr-32", band=BAND)


@pytest.fixture(scope="module")
def h():
    """[3 users, 25, 2, 32] at 15 dB."""
    config = load_config("uma-wideband", ["channel.model=sparse"])
    return 5.6 * simulator(config).draw(np.random.default_rng(0), 1).channel[0, :3, :25]


@pytest.fixture(scope="module")
def client(running):
    flags = ["--band", "25:8:3", "--cell", "68", "--max-users", "3"]
    with running("nr-32", *flags) as (_, address), triton.InferenceServerClient(address) as client:
        yield client


def call(client, model, parameters=None, **arrays):
    inputs = [
        triton.InferInput(name, list(array.shape), np_to_triton_dtype(array.dtype)).set_data_from_numpy(array)
        for name, array in arrays.items()
    ]
    return client.infer(model, inputs, parameters=parameters).as_numpy


def assert_equal(outputs, expected):
    assert expected.rank.any()
    np.testing.assert_array_equal(outputs("precoder") @ [1, 1j], expected.precoder)
    for name in ("served", "rates", "sinr", "rank"):
        np.testing.assert_array_equal(outputs(name), getattr(expected, name))


def test_it_gives_the_links_outputs_on_its_band_and_refuses_another(client, ends, h):
    user, station = ends
    reports = np.array([user.encode_batch(h)] * 2, object)
    outputs = call(client, "edn", {"outage": 0.1, "band": "25:8:3", "codec_id": user.codec_id}, reports=reports)
    assert_equal(outputs, station.decode_batch(reports, outage=0.1))
    metadata = client.get_model_metadata("edn")
    assert metadata["parameters"]["edges"] == list(BAND.edges)
    for entry in metadata["outputs"]:
        tensor = outputs(entry["name"])
        assert np_to_triton_dtype(tensor.dtype) == entry["datatype"]
        assert all(size in (-1, seen) for size, seen in zip(entry["shape"], tensor.shape, strict=True))
    for parameters, cause in (({"band": "25:8:4"}, "this server's is Band"), ({"outage": "low"}, "outage")):
        with pytest.raises(InferenceServerException, match=rf"\[400\].*{cause}"):
            call(client, "edn", parameters, reports=reports)


def test_a_served_cell_does_what_a_cell_does(client, ends, h):
    user, station = ends
    names, cell, streams = ["ue-1", "ue-2", "é"], station.cell(bits=68), [user.stream() for _ in h]
    users = np.array([name.encode() for name in names], object)
    for step in range(6):
        time = {"time": 0.005 * step}
        asked, expected = call(client, "edn-request", time, users=users), [cell.request(n, **time) for n in names]
        assert asked("bits").tolist() == [request.bits if request else 0 for request in expected]
        for place, stream in enumerate(streams):
            request = asked("requests")[place].tobytes() if asked("bits")[place] else None
            assert request == (expected[place] and bytes(expected[place]))
            report = stream.encode(h[place], request, **time)
            if request:
                report = None if (step, place) == (0, 0) else report
                call(client, "edn-receive", time, users=users[[place]], reports=np.array([report or b""], object))
                cell.receive(names[place], report, **time)
    options, weights = {"time": 0.029, "outage": 0.1, "power_limit": "per-antenna"}, np.array([1.0, 2.0, 4.0])
    outputs = call(client, "edn-precode", options, users=users, weights=weights)
    assert_equal(outputs, cell.precode(names, weights=weights, **options))

    with pytest.raises(InferenceServerException, match=r"\[503\].*3 users"):
        call(client, "edn-request", {"time": 1}, users=np.array([7]))
    call(client, "edn-forget", users=users[:1])
    call(client, "edn-request", {"time": 1}, users=np.array([7]))
    assert call(client, "edn-precode", {"time": 1}, users=users)("served").tolist() == [False, True, True]


@pytest.fixture
def calls():
    return served_cell.ServedCell(ServedModel(Bundle.open("nr-32")), 68, max_users=2, idle_seconds=60).calls


def test_an_idle_user_is_forgotten_and_makes_room(calls, monkeypatch):
    def request(users, now, time):
        monkeypatch.setattr(served_cell, "monotonic", lambda: now)
        calls["request"].infer({"users": np.array(users)}, {"time": time})

    request([1, 2], now=0, time=0)
    request([1], now=50, time=1)
    with pytest.raises(HTTPException):
        request([3], now=59, time=2)
    # Only a user who has been forgotten may start again at an earlier time.
    request([2], now=61, time=-1)
    with pytest.raises(InputError, match="user 1: time must rise"):
        request([1], now=61, time=-1)


@pytest.mark.parametrize(
    ("name", "inputs", "parameters", "cause"),
    [
        ("request", {"users": [1]}, {}, "'time' is missing"),
        ("request", {"users": [1]}, {"time": "now"}, "finite number"),
        ("request", {"users": [1, 1]}, {"time": 0}, "twice"),
        ("request", {"users": [1.5]}, {"time": 0}, "INT64 or BYTES"),
        ("request", {"users": [[1]]}, {"time": 0}, "a list"),
        ("request", {"users": np.array([bytes(65)], object)}, {"time": 0}, "64 bytes"),
        ("request", {"users": [1]}, {"time": 0, "band": "106"}, "this server's is Band"),
        ("receive", {"users": [1], "reports": np.array([b"a"], object)}, {"time": 0}, "no open request"),
        ("receive", {"users": [1, 2], "reports": np.array([b"a"], object)}, {"time": 0}, "one report for each"),
        ("forget", {}, {}, "'users' is missing"),
    ],
)
def test_a_bad_call_names_its_cause(calls, name, inputs, parameters, cause):
    with pytest.raises(InputError, match=cause):
        calls[name].infer({key: np.array(value) for key, value in inputs.items()}, parameters)


@pytest.mark.parametrize("flags", [["--cell", "68"], ["--band", "106"]])
def test_an_older_bundle_names_one_that_can(flags, capsys):
    assert main(["serve", "uma-wideband", "--port", "0", *flags]) == 1
    assert "nr-32" in capsys.readouterr().err
