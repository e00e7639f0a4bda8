from types import SimpleNamespace

import numpy as np
import pytest

from tf_edn.baselines.fidelity import layer_sgcs, nmse_db, sgcs
from tf_edn.baselines.schemes import SCHEMES, etype2, type2
from tf_edn.channels.simulate import simulator
from tf_edn.evaluation import plots, text
from tf_edn.evaluation.cautions import fit_warnings, sample_warnings
from tf_edn.evaluation.scene import draw_drops, scene_at
from tf_edn.evaluation.sweep import Point, best_within, bits_for, fullest, sweep

CHANNEL = np.array([[[3, 0, 0], [0, 1j, 0]]])


def test_nmse_ignores_a_unitary_matrix_but_not_a_gain():
    turned = np.array([[0.6, 0.8j], [0.8j, 0.6]]) @ CHANNEL
    assert nmse_db(CHANNEL, turned) < -100
    assert nmse_db(CHANNEL, 0.9 * turned) == pytest.approx(-20)


@pytest.mark.parametrize("decoded", [CHANNEL[:, :1], CHANNEL * [[1], [0]]])
def test_a_missing_layer_costs_its_energy_in_nmse_and_nothing_in_sgcs(decoded):
    assert (nmse_db(CHANNEL, decoded), sgcs(CHANNEL, decoded)) == pytest.approx((-10, 1))


def test_sgcs_is_the_squared_cosine():
    assert sgcs(np.array([[[2, 0]]]), 5j * np.array([[[np.cos(0.5), np.sin(0.5)]]])) == pytest.approx(np.cos(0.5) ** 2)


def test_each_layer_has_its_own_sgcs_over_the_users_who_send_it():
    decoded = np.array([[[3, 0, 0], [0, 0.6, 0.8]], [[0.6, 0, 0.8], [0, 0, 0]]])
    assert layer_sgcs(np.concatenate([CHANNEL] * 2), decoded) == pytest.approx([(1 + 0.36) / 2, 0.36])


def test_a_user_below_the_estimates_error_does_not_report_that_error_as_its_gain(tiny_config):
    config = tiny_config(
        "architecture=structured",
        "feedback={budgets: [99], default_budget: 99}",
        "system.band={samples: 64, subbands: 1}",
        "system.array.antennas=32",
    )
    scene = scene_at(config, draw_drops(config, simulator(config)), -20)
    reported, raw = (scene.feed_back(scheme(config.system).formats[0])[0] for scheme in (SCHEMES["type2"], etype2))
    assert np.linalg.norm(reported) < np.linalg.norm(scene.truth) < np.linalg.norm(raw)


def test_a_silent_user_is_left_out_and_an_unserved_one_scores_nothing():
    channel = np.concatenate([CHANNEL, 0 * CHANNEL])
    assert (nmse_db(channel, 0 * channel), sgcs(channel, 0 * channel)) == (0, 0)


def test_type2s_bits_for_a_rate_come_from_its_best_settings():
    points = [Point(bits, None, None, rate, [0], 0) for bits, rate in [(10, 4), (20, 8), (25, 7), (40, 10)]]
    assert [bits_for(points, "sum_rate", rate) for rate in (1, 6, 9, 10, 11)] == [10, 15, 30, 40, None]
    assert best_within(points, 39).bits == 20
    assert best_within(points, 9) is None


def test_the_sweep_fills_each_budget_and_goes_on_only_to_match_the_rate(tiny_config):
    config = tiny_config("system.array.antennas=16")
    scene, scheme = scene_at(config, draw_drops(config, simulator(config)), 15), type2(config.system)
    budget = scheme.spare[6].bits
    last = sweep(scheme, scene, [budget], rate=0)[-1]
    assert last.bits <= budget < scene.feed_back(scheme.spare[last.format.beams])[1]
    assert sweep(scheme, scene, [budget], rate=1e9)[-1].format.beams == 16


def test_the_bits_that_zero_amplitudes_save_buy_more_beams(tiny_config):
    config = tiny_config("system.array.antennas=32", "channel.paths=1", "system.estimation_error=0")
    scene, scheme = scene_at(config, draw_drops(config, simulator(config)), 15), type2(config.system)
    assert fullest(scheme, scene, scheme.spare[5].bits)[0].beams > 6


@pytest.mark.parametrize(
    ("rates", "sentence"),
    [
        ((50, 79, 80), "Rel-15 Type II saturates below that, at 80.0 bit/s/Hz from about 100 bits."),
        ((50, 70, 80), "Rel-15 Type II reaches 80.0 bit/s/Hz within the 300 bits that were tried."),
    ],
)
def test_a_codebook_that_stops_improving_is_not_said_to_need_more_bits(rates, sentence):
    points = [
        {"bits": bits, "sum_rate": {"mean": rate}, "frontier": True}
        for bits, rate in zip((50, 100, 300), rates, strict=True)
    ]
    assert text.needs({"system": {}, "type2": points}, "type2", {"type2_bits_for_same_rate": None})[1] == sentence


@pytest.mark.parametrize(
    ("alpha", "distance", "plotted"),
    [
        ([0.2, 0.6, 0.95, 1, 1], [5, 4, 7, 9, 9], [5, 4]),
        ([0.2, 0.6, 0.95, 1, 1], [5, 4, 3], [5, 4, 3]),
        ([0, 0], [5, 4], [5, 4]),
        ([1, 1], [9, 9], None),
    ],
)
def test_the_distance_to_the_teacher_is_plotted_only_while_there_is_one(alpha, distance, plotted):
    figure = plots.training_curves({"joint": {"alpha": alpha, "teacher_distance": distance}})
    curves = {axes.get_title("left"): list(axes.lines[0].get_ydata()) for axes in figure.axes}
    assert curves.get("joint: teacher distance") == plotted


@pytest.mark.parametrize(("pool", "warns"), [(4, True), (40, False)])
def test_a_file_with_hardly_more_users_than_a_drop_is_warned_of(pool, warns):
    scene = SimpleNamespace(users=np.arange(300).reshape(100, 3) % pool)
    assert bool(sample_warnings(scene)) == warns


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
