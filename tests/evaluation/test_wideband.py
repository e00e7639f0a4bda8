import json
from types import SimpleNamespace

import numpy as np
import pytest

from tf_edn.band import Band
from tf_edn.baselines.blocks import subband_layers
from tf_edn.baselines.etype2 import EType2
from tf_edn.baselines.rate import band_rates, user_rates
from tf_edn.baselines.wmmse import wmmse
from tf_edn.channels.drops import Drops
from tf_edn.channels.observe import complex_normal
from tf_edn.config import load_config
from tf_edn.evaluation import plots, summary_table
from tf_edn.evaluation.deployed import Deployment
from tf_edn.evaluation.metrics import measure
from tf_edn.evaluation.run import render_page
from tf_edn.evaluation.scene import draw_drops, scene_at
from tf_edn.evaluation.tuning import ERRORS, Trial
from tf_edn.runtime.station import Decoded

SYSTEM = {
    "system.user_antennas": 2,
    "system.array": {"kind": "panel", "antennas": 16, "rows": 2, "polarisations": 2},
    "system.band": {"samples": 12, "subbands": 6},
    "evaluation": {"drops": 20, "snrs_db": [5], "slots": 6, "bit_error_rates": [], "loss_rates": []},
}


class Pool:
    """30 users with four paths each."""

    def __init__(self):
        rng = np.random.default_rng(0)
        delays = np.exp(2j * np.pi * rng.uniform(0, 0.15, (30, 4, 1)) * np.arange(12))
        angles = np.exp(2j * np.pi * rng.random((30, 4, 1)) * np.arange(8))
        h = np.einsum("uxmp,uxf,uxn->ufmpn", complex_normal(rng, (30, 4, 2, 2)), delays, angles) / 2
        self.channels = h.reshape(30, 12, 2, 16).astype(np.complex64)

    def draw(self, rng, count):
        users = rng.random((count, 30)).argsort(-1)[:, :3]
        return Drops(self.channels[users], users=users)


class CodebookAsModel(Deployment):
    """A deployment whose reports point to eType II's own, so that the comparison has a known answer."""

    def __init__(self, system, combination, layers):
        codebook, self.sent = EType2.for_system(system), []
        bits = codebook.bits(combination, layers)

        def encode(h, _):
            self.sent += list(codebook.feed_back(h, combination, layers))
            return [place.to_bytes(4) for place in range(len(self.sent) - len(h), len(self.sent))]

        def encode_one(h, bits):
            return encode(h[None], bits)[0]

        def decode(reports, bits=None, analog=None, weights=None, **options):
            seen = np.array([[self.sent[int.from_bytes(report)] for report in drop] for drop in reports]).swapaxes(1, 2)
            w = wmmse(seen, steps=15, error=0.1, weights=None if weights is None else weights[:, None])
            return Decoded(w, seen[..., :1, :], np.ones((len(reports), system.users), bool))

        manifest = SimpleNamespace(architecture="structured", crc=False, kernel=None, data_scale=None, training={})
        self.bundle = SimpleNamespace(manifest=manifest)
        self.budgets, self.default_bits = [bits], bits
        self.user = SimpleNamespace(
            budgets=(bits,), encode=encode_one, encode_batch=encode, channel_shape=system.channel_shape
        )
        self.station = SimpleNamespace(schedules=True, decode_batch=decode)


@pytest.fixture(scope="module")
def config(tiny_yaml):
    return load_config(tiny_yaml, SYSTEM)


@pytest.fixture(scope="module")
def scene(config):
    return scene_at(config, draw_drops(config, Pool()), 15)


@pytest.fixture(scope="module")
def metrics(config):
    return json.loads(json.dumps(measure(CodebookAsModel(config.system, 4, 2), config, Pool()), allow_nan=False))


def test_the_rate_is_the_mean_over_all_samples_under_their_subbands_precoder(scene):
    w = complex_normal(np.random.default_rng(0), (20, 6, 3, 16, 2))
    expected = np.mean([user_rates(scene.channel[:, :, sample], w[:, sample // 2]) for sample in range(12)], 0)
    np.testing.assert_allclose(band_rates(scene.channel, w), expected)


def test_unequal_subbands_count_each_of_their_samples_once(scene):
    band, w = Band(12, 3, (0, 1, 8, 12)), complex_normal(np.random.default_rng(0), (20, 3, 3, 16, 2))
    expected = np.mean([user_rates(scene.channel[:, :, at], w[:, band.subband_of[at]]) for at in range(12)], 0)
    np.testing.assert_allclose(band_rates(scene.channel, w, band), expected)
    gains = np.linalg.svd(scene.channel[:, :, 1:8].reshape(20, 3, 14, 16), compute_uv=False)[..., :2] / np.sqrt(7)
    np.testing.assert_allclose(np.linalg.norm(subband_layers(scene.channel, band)[:, 1], axis=-1), gains, rtol=1e-4)


def test_each_distinct_user_is_encoded_once_and_keeps_its_place(scene):
    estimates, position = scene.distinct
    assert len(estimates) == len(np.unique(scene.users))
    np.testing.assert_array_equal(estimates[position], scene.estimate)
    assert np.var(scene.estimate - scene.channel) == pytest.approx(0.1, rel=0.05)


def test_tuning_on_some_subbands_is_as_good_as_tuning_on_all(config, scene):
    seen = EType2.for_system(config.system).feed_back(scene.estimate, 3, 2).swapaxes(1, 2)
    best = max(scene.rates(wmmse(seen, None, 15, error)).mean() for error in ERRORS)
    assert 0.997 * best < Trial(scene, seen).wmmse().rzf().best().rates.mean() < 1.02 * best


def test_the_codebook_needs_as_many_bits_as_itself(metrics):
    (budget,) = metrics["budgets"]
    assert (budget["type2"]["combination"], budget["type2"]["layers"]) == (4, 2)
    assert budget["share_of_type2_bits"]["sgcs"] == pytest.approx(1)
    assert -0.03 < budget["gain_over_type2"]["mean"] / budget["sum_rate"]["mean"] <= 0
    assert 1 <= budget["share_of_type2_bits"]["sum_rate"] < 1.2
    assert len(metrics["type2"]) == 16


def test_the_codebooks_sgcs_is_that_of_its_first_layer_in_each_subband(config, scene, metrics):
    truth = np.linalg.svd(scene.channel.reshape(20, 3, 6, 4, 16))[2][..., 0, :]
    first = EType2.for_system(config.system).feed_back(scene.estimate, 4, 2)[..., 0, :]
    expected = np.mean(np.abs((truth.conj() * first).sum(-1)) ** 2 / (np.abs(first) ** 2).sum(-1))
    assert metrics["budgets"][0]["type2"]["sgcs"] == pytest.approx(expected, rel=1e-4)


def test_the_scheduler_trades_the_mean_for_the_weakest_users(metrics):
    model, peer = metrics["proportional_fair"]["throughput"].values()
    assert model["mean"]["mean"] == pytest.approx(peer["mean"]["mean"], rel=0.03)
    assert model["mean"]["mean"] < metrics["budgets"][0]["sum_rate"]["mean"] / 3
    assert abs(peer["gain"]["mean"]["mean"]) < 0.03 * model["mean"]["mean"]
    assert peer["gain"]["mean"]["ci95"] < model["mean"]["ci95"] / 3
    assert model["fifth_percentile"] > metrics["user_rates"]["model"]["percentiles"][5]


def test_the_report_names_the_codebook_and_plots_its_sgcs_for_each_rank(metrics):
    lines = {line.get_label(): line.get_xydata().tolist() for line in plots.channel_fidelity(metrics).axes[0].lines}
    assert lines["Rel-16 eType II, 2 layers"] == [[p["bits"], p["sgcs"]] for p in metrics["type2"] if p["layers"] == 2]
    for text in (render_page(metrics), summary_table(metrics)):
        assert all(fact in text for fact in ("Rel-16 eType II needs", "12 samples in 6 subbands", "100%", "5th"))
        assert "Rel-15" not in text
