import numpy as np
import pytest

from tf_edn.baselines.linear import mmse
from tf_edn.baselines.schemes import type2
from tf_edn.baselines.wmmse import wmmse
from tf_edn.channels.simulate import simulator
from tf_edn.config import load_config
from tf_edn.evaluation.scene import scene_at
from tf_edn.evaluation.sweep import fullest, score_format
from tf_edn.evaluation.tuning import ERRORS, LOADINGS, WMMSE_STEPS, score_references


def scene_of(config):
    return scene_at(config, simulator(config).draw(np.random.default_rng(0), 6), 15)


@pytest.mark.parametrize("preset", ["mimo-single-cell", "far-hybrid-single-cell"])
def test_the_tuned_precoder_is_as_good_as_trying_every_setting(preset):
    config = load_config(preset)
    scene = scene_of(config)
    form = fullest(type2(config.system), scene, 100)[0]
    seen = scene.feed_back(form)[0]
    tries = [wmmse(seen, scene.analog, WMMSE_STEPS, error) for error in ERRORS]
    best = max(scene.rates(w).sum(-1).mean() for w in tries + [mmse(seen, scene.analog, value) for value in LOADINGS])
    assert best - 1e-6 <= score_format(scene, form).sum_rate <= 1.03 * best


def test_without_feedback_the_near_field_is_nearly_solved_only_if_positions_are_exact():
    def share_of_the_bound(angle_error):
        config = load_config("near-hybrid-single-cell", [f"channel.near_field.angle_error={angle_error}"])
        scores = score_references(config.system, scene_of(config))
        return scores["no_feedback"].rates.sum() / scores["perfect"].rates.sum()

    assert 0.95 < share_of_the_bound(0) < 1
    assert share_of_the_bound(0.01) < 0.8
