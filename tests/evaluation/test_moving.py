"""Moving users, with ends that stand in for a bundle so that the right figures are known."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import tf_edn
from tf_edn.baselines.blocks import subband_layers
from tf_edn.baselines.schemes import doppler
from tf_edn.baselines.wmmse import wmmse
from tf_edn.channels.drops import Drops
from tf_edn.channels.observe import complex_normal
from tf_edn.config import load_config
from tf_edn.evaluation import moving, plots, summary_table
from tf_edn.evaluation.deployed import Deployment
from tf_edn.evaluation.run import render_page
from tf_edn.runtime.station import Decoded


class Streets:
    """Users with three paths at 2 GHz. By themselves, half walk and half drive."""

    def sequences(self, rng, count, times, speeds=None):
        speeds = np.resize([0.8, 9], count) if speeds is None else speeds
        shifts = speeds[:, None] / 0.15 * np.cos(rng.uniform(0, np.pi, (count, 3)))
        angles = np.exp(2j * np.pi * rng.random((count, 3, 1)) * np.arange(8))
        h = np.einsum(
            "uxt,ux,uxn->tun", np.exp(2j * np.pi * shifts[..., None] * times), complex_normal(rng, (count, 3)), angles
        )
        return Drops((h[:, :, None] / np.sqrt(3)).astype(np.complex64))


class Request(bytes):
    bits = 40


class Unaided(Deployment):
    """Asks at every other measurement, gets the estimate as it is, and holds it."""

    def __init__(self, system):
        self.budgets, self.default_bits, self.system, self.held = [60], 60, system, {}
        stream = SimpleNamespace(encode=lambda h, request, time: None if request is None else h.tobytes())
        self.user = SimpleNamespace(stream=lambda: stream, channel_shape=system.channel_shape)
        self.station = SimpleNamespace(cell=lambda bits: self)

    def request(self, user, time):
        return Request() if (round(time / moving.PERIOD) + user) % 2 else None

    def receive(self, user, report, time):
        self.held[user] = np.frombuffer(report, np.complex64).reshape(1, 1, 8)

    def precode(self, users, time, outage=None):
        (seen,) = subband_layers(np.array([[self.held[user] for user in users]]), self.system.grid)[0]
        rates = np.full(len(users), 1e-6 if outage else 1e3)
        return Decoded(wmmse(seen, steps=3, error=0.1), seen, np.ones(len(users), bool), rates)


@pytest.fixture(scope="module")
def config(tiny_yaml):
    return load_config(tiny_yaml, {"evaluation": {"drops": 96, "speeds_kmh": [0]}})


@pytest.fixture(scope="module")
def scored(config):
    return moving.score_moving(Unaided(config.system), config, Streets(), {"doppler": doppler(config.system)})


def test_holding_a_report_is_best_at_rest_and_loses_to_prediction_on_the_move(scored):
    (own,), (resting,) = scored["budgets"], scored["speeds"]
    assert resting["schemes"]["doppler"]["gain"]["mean"] > 0 > own["schemes"]["doppler"]["gain"]["mean"]
    assert own["schemes"]["model"]["bits_per_second"] == pytest.approx(20 / 5e-3)
    assert 0 < own["schemes"]["doppler"]["bits_per_second"] <= 1.03 * 60 / 5e-3
    assert own["outage"]["delivered"] > own["outage"]["delivered_by_fraction"] == 0
    young, *_, old = (point["schemes"]["doppler"]["sum_rate"]["mean"] for point in own["ages"])
    assert old < 0.9 * young


def test_each_unit_of_a_doppler_report_serves_its_own_slots(config):
    journey = moving.Journey(config, Streets(), 30)
    formats = {form.units: form for form in doppler(config.system).formats if form.combination in (6, 7)}

    def sgcs(units):
        known = journey._known(moving.Schedule(formats[units]._replace(feed_back=unquantised), 4), 12)[..., 0, 0, :]
        true = journey.scene.channel[: 12 * 6].reshape(known.shape)
        return np.mean(
            np.abs((known.conj() * true).sum(-1)) ** 2 / (np.abs(known) ** 2).sum(-1) / (np.abs(true) ** 2).sum(-1)
        )

    def unquantised(h):
        return SimpleNamespace(seen=h)

    assert sgcs(8) > 0.9 > sgcs(2) > sgcs(1)


def test_the_report_plots_the_rate_against_uplink_bits_age_and_speed(scored):
    metrics = json.loads(Path(__file__).with_name("metrics-v1.json").read_text())
    metrics["moving"] = json.loads(json.dumps(scored, allow_nan=False))
    metrics["default_bits"] = metrics["budgets"][0]["bits"] = 60
    places = [
        [line.get_xdata().round(6).tolist() for line in axes.lines if line.get_label() == "tf-edn"]
        for axes in plots.moving_users(metrics).axes
    ]
    assert places == [[[4]], [[4, 8, 12, 16, 24, 40]], [[0]]]
    assert all(words in summary_table(metrics) for words in ("Rel-18 Doppler", "10%, moving", "10%, 0 km/h"))


def test_an_older_bundle_names_one_that_can_follow_moving_users():
    with pytest.raises(tf_edn.InputError, match="nr-32"):
        tf_edn.evaluate("miso-single-cell", settings={"evaluation.moving": True})


def test_nr_32_is_scored_on_another_band_and_length_standing_and_moving():
    small = {"drops": 16, "slots": 0, "snrs_db": [], "bit_error_rates": [], "loss_rates": [], "speeds_kmh": []}
    settings = {
        "evaluation": small | {"moving": True, "throughput": True},
        "channel.tr38901": {"users": 256, "seed": 7},
    }
    settings |= {"system": {"users": 2, "band": {"samples": 25, "subband_size": 8, "start": 3}}}
    metrics = tf_edn.evaluate("nr-32", settings=settings | {"feedback": {"budgets": [75], "default_budget": 75}})
    (standing,), (moved,) = metrics["budgets"], metrics["moving"]["budgets"]
    assert standing["bits"] == 75 and standing["sgcs"] > 0.7
    assert moved["schemes"]["model"]["bits_per_second"] == pytest.approx(75 / moving.PERIOD, rel=0.15)
    for delivered, rate in ((metrics["throughput"], standing), (moved["throughput"], moved["schemes"]["model"])):
        assert 0.5 < delivered["model"]["sum_rate"]["mean"] / rate["sum_rate"]["mean"] < 0.9
        assert all(0.04 < scheme["bler"] < 0.16 for scheme in delivered.values())
    for entry, rate in ((standing, standing), (moved, moved["schemes"]["model"])):
        assert 0.6 < entry["outage"]["delivered"] / rate["sum_rate"]["mean"] < 1
    page = render_page(metrics)
    assert "Rel-18 Doppler, moving" in page and "10%, moving" in page and "10%, standing" in summary_table(metrics)
