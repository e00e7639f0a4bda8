"""Two vendors: each end in a bundle of its own, a base station tuned alone, and an encoder from a data set."""

from pathlib import Path

import numpy as np
import pytest

import tf_edn
from tf_edn import InputError
from tf_edn.baselines.rate import sum_rate
from tf_edn.channels.simulate import simulator
from tf_edn.cli.main import main
from tf_edn.config import load_config, override_config
from tf_edn.models import build_model
from tf_edn.ops.algebra import pack
from tf_edn.runs.checkpoint import read_trained
from tf_edn.runtime import BaseStation, UserEquipment
from tf_edn.runtime.bundle import Bundle
from tf_edn.runtime.vectors import verify
from tf_edn.training.exchange import Exchange, train_encoder

RELEASED = Path(__file__).parents[1] / "released"
RUN = RELEASED / "structured-v2"
CHANNELS = np.load(RUN / "channels.npy")


@pytest.fixture(scope="module")
def ends(tmp_path_factory):
    """The user's end has a narrower search, which leaves the meaning of the bits alone."""
    folder, run = tmp_path_factory.mktemp("ends"), tf_edn.Run.open(RUN)
    user = run.export(folder / "user", side="user", onnx_only=True, settings={"structured.codec.search_width": 1})
    assert main(["export", str(RUN), "--side", "station", "--onnx-only", "--out", str(folder / "station")]) == 0
    return user, folder / "station"


def test_each_end_holds_nothing_of_the_other_and_together_they_work(ends):
    user, station = ends
    assert {path.name for path in user.glob("*.onnx")} == {"encoder_24.onnx"} and not (user / "weights.npz").exists()
    assert not list(station.glob("encoder*"))
    for end in ends:
        findings = list(verify(Bundle.open(end)))
        assert findings and all(finding.passed for finding in findings)
    whole, reports = BaseStation.load(RUN), UserEquipment.load(user).encode_batch(CHANNELS)
    assert UserEquipment.load(user).codec_id == BaseStation.load(station).codec_id == whole.codec_id
    np.testing.assert_allclose(
        BaseStation.load(station).precode_batch(reports), whole.precode_batch(reports), atol=1e-4
    )


def test_the_missing_end_is_named(ends):
    user, station = ends
    with pytest.raises(InputError, match="only the user's end.*side='station'"):
        BaseStation.load(user)
    with pytest.raises(InputError, match="only the station's end.*side='user'"):
        UserEquipment.load(station)
    with pytest.raises(InputError, match="only the user's graphs"):
        tf_edn.Run.open(user).model()
    with pytest.raises(InputError, match="`out`"):
        tf_edn.Run.open(RUN).export(side="user")


def test_a_station_withholds_an_encoder_that_is_a_network(tmp_path):
    bundle = tf_edn.Run.open(RELEASED / "paper-v2").export(tmp_path / "b", side="station", onnx_only=True)
    kernel = read_trained(RELEASED / "paper-v2").weights["encoder.last.kernel"]
    assert not any(kernel[0].tobytes() in path.read_bytes() for path in bundle.iterdir())
    assert Bundle.open(bundle).manifest.weights is None


def test_a_station_tuned_alone_on_other_channels_keeps_its_codec_and_gains_there(ends, tmp_path):
    settings = {
        "training.freeze_encoder": True,
        "channel": {"paths": 12, "path_angles": "uniform"},
        "structured.schedule": {"epochs": 1, "channel_epochs": 0, "steps_per_epoch": 60},
        "evaluation": {"drops": 2, "snrs_db": [], "bit_error_rates": [], "loss_rates": [], "slots": 0},
    }
    tuned = tf_edn.fit(out=tmp_path / "run", start_from=ends[1], settings=settings, onnx_only=True, progress=False)
    h = 5.6 * tf_edn.ChannelSet.open(tuned.config).held_out.draw(np.random.default_rng(0), 200).channel
    in_the_field = UserEquipment.load(RUN)
    before, after = BaseStation.load(ends[1]), BaseStation.load(tuned)
    assert after.codec_id == in_the_field.codec_id
    reports = in_the_field.encode_batch(h)
    assert sum_rate(h, after.precode_batch(reports)).mean() > sum_rate(h, before.precode_batch(reports)).mean()
    assert main(["precode", str(tuned.bundle), str(RUN / "reports.npz"), "--out", str(tmp_path / "w.npy")]) == 0


@pytest.mark.parametrize(("name", "least"), [("structured", 0.97), ("paper", 0.97), ("wideband", 0.88)])
def test_an_encoder_from_the_data_set_alone_serves_the_station(name, least, tmp_path):

    run = tf_edn.Run.open(RELEASED / f"{name}-v2")
    path, original = run.exchange(tmp_path / "set.npz", users=2048), run.model()
    assert {key.partition("/")[2] for key in np.load(path) if key.startswith("tables/")} <= {
        *("chosen", "beams", "candidates.0.0.levels", "levels", "emphases", "counts", "gain_counts"),
        "features.amplitude",
    }
    learnt = train_encoder(Exchange.read(path), steps=500)
    assert learnt.encoder_digest() == original.encoder_digest()

    drops = tf_edn.ChannelSet.open(run.config).held_out.draw(np.random.default_rng(0), 100)
    cell, band = tf_edn.models.Cell(np.ones((100, 3), np.float32)), run.config.system.grid

    def rate(model):
        beams = original.precode(*model.report(pack(5.6 * drops.channel), 0), cell)[0].numpy()
        w = (beams[..., :8] - 1j * beams[..., 8:]).reshape(100, band.subbands, 3, -1, 8).swapaxes(-1, -2)
        return sum_rate(5.6 * drops.full.swapaxes(1, 2), w[:, band.subband_of]).mean()

    assert rate(learnt) > least * rate(original)


def test_the_commands_give_a_users_end_of_the_same_codec(tmp_path):
    data, out = str(tmp_path / "set.npz"), str(tmp_path / "b")
    assert main(["exchange", str(RUN), "--out", data, "--users", "32"]) == 0
    assert main(["imitate", data, "--out", out, "--steps", "2", "--onnx-only"]) == 0
    assert Bundle.open(out).manifest.side == "user"
    assert UserEquipment.load(out).codec_id == BaseStation.load(RUN).codec_id
    with pytest.raises(InputError, match="a data set of reports"):
        tf_edn.fit_encoder(RUN / "reports.npz", tmp_path / "c")


def test_no_other_job_can_write_to_a_folder_that_an_encoder_is_being_trained_for(tmp_path, monkeypatch):
    data, out = tf_edn.Run.open(RUN).exchange(tmp_path / "set.npz", users=8), tmp_path / "b"

    def train_while_others_start(*_):
        for job in (lambda: tf_edn.fit_encoder(data, out), lambda: tf_edn.Run.open(RUN).export(out)):
            with pytest.raises(InputError, match="another job is writing"):
                job()
        raise KeyboardInterrupt

    monkeypatch.setattr("tf_edn.training.exchange.train_encoder", train_while_others_start)
    with pytest.raises(KeyboardInterrupt):
        tf_edn.fit_encoder(data, out)
    assert list(tmp_path.iterdir()) == [data]


@pytest.mark.parametrize(
    ("change", "advice"),
    [({"feedback.budgets": [16]}, "feedback.default_budget"), ({"system.band.subbands": 2}, "for 3 subbands")],
)
def test_a_change_that_the_weights_cannot_follow_says_what_to_do(change, advice, tmp_path):
    with pytest.raises(InputError, match=advice):
        tf_edn.fit(out=tmp_path / "run", start_from=RELEASED / "wideband-v2", settings=change)


def test_the_nr_codec_knows_the_error_of_a_report_on_another_band(tiny_wideband_yaml):
    """What `fit_encoder` lowers is what the search lowered: it falls with the bits, and is high for a wrong user."""
    settings = {"structured.nr": {"context_units": 4}, "feedback.budgets": [40, 160], "feedback.default_budget": 40}
    config = load_config(tiny_wideband_yaml, settings | {"system.band": {"samples": 24, "subband_size": 4}})
    other = override_config(config, {"system.band": {"samples": 25, "subband_size": 8, "start": 3}})
    estimate = pack(5.6 * np.concatenate(simulator(other).draw(np.random.default_rng(0), 4).channel))
    encoder, edges = build_model(config).encoder, np.int32(other.system.grid.edges)
    short, long = (encoder.quantise_on(edges, estimate, budget) for budget in (0, 1))
    cases = (estimate, long, 1), (estimate, short, 0), (estimate[::-1], long, 1)
    errors = [np.mean(encoder.errors(edges, *case)) for case in cases]
    assert errors[0] + 0.03 < errors[1] < errors[2] - 0.03
