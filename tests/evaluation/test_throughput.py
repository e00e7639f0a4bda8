import numpy as np
import pytest

from tf_edn.channels.simulate import simulator
from tf_edn.evaluation.scene import draw_drops, scene_at
from tf_edn.evaluation.throughput import adapt, allocate, regrouped


def test_weak_layers_subbands_and_users_are_left_out():
    sinr = np.array(
        [[[30, 40], [0.1, 50], [0.3, 0]], [[30, 40], [0.1, 50], [0.3, 0]], [[0.01, 0.01], [0.1, 50], [0.3, 0]]]
    )
    sent = allocate(sinr[None], np.array([4, 4, 2]))[0]
    assert sent[:, 0].tolist() == [[True, True], [True, True], [False, False]]
    assert sent[:, 1].tolist() == [[False, True]] * 3 and not sent[:, 2].any()


def test_every_round_serves_each_user_once_within_its_cell(tiny_config):
    config = tiny_config()
    scene, places = regrouped(scene_at(config, draw_drops(config, simulator(config)), 15), 3, np.random.default_rng(0))
    channels = np.concatenate(scene.channel)[places]
    assert (channels == channels[0]).all() and len(np.unique(channels[0, :, 0, 0, 0])) == 18
    assert sorted(places.flat) == list(range(places.size)) and (places // 3 % 3 == np.arange(18) // 6).all()
    assert len({tuple(drops) for drops in places % 18 // 3}) > 4


def test_the_outer_loop_finds_the_target_whatever_the_bias_and_a_better_estimate_delivers_more():
    rng = np.random.default_rng(0)
    true = 10 ** (rng.uniform(0.8, 1.6, (8, 1, 16, 1, 1))) * np.ones((1, 4, 1, 6, 1))
    guesses = [true[:, 0], 4 * true[:, 0], np.full_like(true[:, 0], 16), 0 * true[:, 0]]
    delivered, lost = (found.mean((0, 2)) for found in adapt(np.stack(guesses, 1), true, rng))
    assert lost.tolist() == pytest.approx([0.1, 0.1, 0.1, 0], abs=0.02)
    capacity = np.log2(1 + true).mean()
    assert 0.6 * capacity < delivered[0] < 0.85 * capacity and delivered[3] == 0
    assert delivered[1] == pytest.approx(delivered[0], rel=0.02) and delivered[2] < 0.9 * delivered[0]
