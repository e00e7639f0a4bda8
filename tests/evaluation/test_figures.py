from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from tf_edn.baselines.tuned import Tuned
from tf_edn.baselines.type2 import Type2
from tf_edn.channels.simulate import simulator
from tf_edn.evaluation import peers
from tf_edn.evaluation.fidelity import nmse_db, sgcs
from tf_edn.evaluation.fit import fit_warnings
from tf_edn.evaluation.interval import interval
from tf_edn.evaluation.scene import draw_drops, scene_at

CHANNEL = np.array([[[3, 0, 0], [0, 1j, 0]]])


def test_the_interval_is_students():
    values = np.array([1.0, 4.0, 2.0, 9.0])
    low, high = stats.ttest_1samp(values, 0).confidence_interval()
    assert interval(values) == pytest.approx({"mean": 4, "ci95": (high - low) / 2})


def test_nmse_ignores_a_unitary_matrix_but_not_a_gain():
    turned = np.array([[0.6, 0.8j], [0.8j, 0.6]]) @ CHANNEL
    assert nmse_db(CHANNEL, turned) < -100
    assert nmse_db(CHANNEL, 0.9 * turned) == pytest.approx(-20)


@pytest.mark.parametrize("decoded", [CHANNEL[:, :1], CHANNEL * [[1], [0]]])
def test_a_missing_layer_costs_its_energy_in_nmse_and_nothing_in_sgcs(decoded):
    assert (nmse_db(CHANNEL, decoded), sgcs(CHANNEL, decoded)) == pytest.approx((-10, 1))


def test_sgcs_is_the_squared_cosine():
    assert sgcs(np.array([[[2, 0]]]), 5j * np.array([[[np.cos(0.5), np.sin(0.5)]]])) == pytest.approx(np.cos(0.5) ** 2)


def test_a_silent_user_is_left_out_and_an_unserved_one_scores_nothing():
    channel = np.concatenate([CHANNEL, 0 * CHANNEL])
    assert (nmse_db(channel, 0 * channel), sgcs(channel, 0 * channel)) == (0, 0)


def test_type2s_bits_for_a_rate_come_from_its_best_settings():
    sweep = [(10, 4), (20, 8), (25, 7), (40, 10)]
    points = [peers.Type2Point(bits, 1, 1, Tuned(np.array([[rate]]), "")) for bits, rate in sweep]
    assert [peers.bits_for_rate(points, rate) for rate in (1, 6, 9, 10, 11)] == [10, 15, 30, 40, None]
    assert peers.best_within(points, 39).bits == 20
    assert peers.best_within(points, 9) is None


def test_the_sweep_fills_each_budget_and_goes_on_only_to_match_the_rate(tiny_config):
    config = tiny_config("system.array.antennas=16")
    scene, codebook = scene_at(config, draw_drops(config, simulator(config)), 15), Type2.for_system(config.system)
    budget = codebook.bits(7)
    assert peers.sweep_type2(codebook, scene, [budget], rate=0)[-1].beams == 7
    assert peers.sweep_type2(codebook, scene, [budget], rate=1e9)[-1].beams == 16


@pytest.mark.parametrize(
    ("before", "now", "warns"),
    [
        (0.9, 0.88, False),
        (0.9, 0.8, True),
        (0.999, 0.99, False),
        (0.5, 0.44, False),
        (0.5, 0.3, True),
        (0.15, 0.03, True),
    ],
)
@pytest.mark.parametrize("bits", [46, None])
def test_only_a_much_worse_fit_is_warned_of(before, now, warns, bits):
    manifest = SimpleNamespace(training={"sgcs": {str(bits or "variable"): before}})
    assert bool(fit_warnings(manifest, {bits: now})) == warns
