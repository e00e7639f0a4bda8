import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tf_edn.channels.analog import fixed_analog
from tf_edn.config import load_config
from tf_edn.data.reading import store
from tf_edn.data.sources import open_sources
from tf_edn.errors import InputError


@pytest.fixture
def sources(saved, tiny_config):
    """Opens an array as the file of a system with 3 users and 8 antennas, at 15 dB."""

    def make(array, *overrides, **options):
        return open_sources(tiny_config(f"data.path={saved(array)}", *overrides), **options)

    return make


def draw(source, count=200):
    return source.draw(np.random.default_rng(1), count).channel


def labelled(drops, samples, users):
    """Channels [drop, time, user, tx] whose first three antennas spell out where they are, counted from 1."""
    h = np.full((drops, samples, users, 8), 1j)
    h[..., :3] += np.moveaxis(np.indices((drops, samples, users)), 0, -1) + 1
    return h


def labels(source):
    channel = draw(source)[:, :, 0]
    return np.rint(channel[..., :3].real / channel[..., :3].imag).astype(int) - 1


def people(source):
    return {(drop, user) for drop, _, user in labels(source).reshape(-1, 3)}


@pytest.mark.parametrize("shape", [(1, 1, 40), (1, 6, 10), (5, 4, 2), (10, 4, 3), (2, 4, 3)])
def test_no_sample_of_a_training_user_is_held_out(sources, shape):
    opened = sources(labelled(*shape), "data.axes=drop,time,user,tx")
    train, held_out = people(opened.train), people(opened.held_out)
    assert not train & held_out
    assert len(train | held_out) == shape[0] * shape[2]
    assert len(held_out) == max(3, round(0.1 * shape[0] * shape[2]))


def test_a_pool_gives_different_users_at_one_sample(sources):
    drawn = labels(sources(labelled(1, 6, 10), "data.axes=drop,subcarrier,user,tx").train)
    assert all(len(set(drop[:, 2])) == 3 and len(set(drop[:, 1])) == 1 for drop in drawn)
    assert set(drawn[..., 1].flat) == set(range(6))


def test_drops_of_k_users_are_kept_as_they_are(sources):
    drawn = labels(sources(labelled(10, 4, 3), "data.axes=drop,time,user,tx").train)
    assert (drawn[..., 2] == [0, 1, 2]).all()
    assert (drawn[..., :2] == drawn[:, :1, :2]).all()
    assert len({tuple(drop[0]) for drop in drawn[:36]}) == 36


def test_the_split_does_not_follow_the_seed_and_can_be_turned_off(sources):
    h = labelled(1, 1, 40)
    assert people(sources(h, "seed=1").held_out) == people(sources(h, "seed=2").held_out)
    assert len(people(sources(h, split=False).held_out)) == 40


def test_a_file_that_cannot_be_split_without_a_leak_is_refused(sources):
    with pytest.raises(InputError, match="3 distinct users.*system.users=1.*--axes"):
        sources(labelled(1, 50, 3), "data.axes=drop,time,user,tx")


@pytest.mark.parametrize("shape, note", [((1, 1, 40), "of 40"), ((10, 1, 3), "of 30, and 2 more that share a drop")])
def test_blocked_users_are_never_drawn_and_are_counted(sources, shape, note):
    h = labelled(*shape)
    h[0, 0, 1] = 0
    opened = sources(h, "data.axes=drop,time,user,tx")
    assert all(np.abs(draw(source)).min() > 0 for source in (opened.train, opened.held_out))
    assert any(line.startswith(f"left out 1 all-zero users {note}") for line in opened.notes)


@pytest.mark.parametrize("gain", [1e-6, 1e-12, 1e-30, 1e9])
def test_raw_gains_change_only_the_scale(sources, gaussian, gain):
    h = gaussian(40, 1, 8) * np.arange(40, dtype="f4")[:, None, None]
    plain, raw = sources(h), sources(h * np.float32(gain))
    assert_allclose(draw(raw.train), draw(plain.train), rtol=1e-5)
    assert raw.scale**2 * gain**2 * np.mean(np.abs(h[1:]) ** 2) == pytest.approx(10**1.5, rel=1e-5)


def test_a_noise_power_or_a_recorded_scale_takes_the_file_as_it_is(sources):
    h = np.full((40, 8), 2e-6j)
    for opened in (sources(h, "data.noise_power=1e-12", scale=3.0), sources(h, scale=1e6)):
        assert opened.scale == pytest.approx(1e6)
        assert_allclose(draw(opened.train) * 10 ** (15 / 20), 2j, rtol=1e-6)
    assert sources(h, "data.noise_power=1e-7").notes[-1].startswith("warning")
    with pytest.raises(InputError, match="out of range: --noise-power 1.26e-13"):
        sources(h, "data.noise_power=1")


def test_a_far_field_hybrid_sees_the_file_through_its_analog_matrix(sources, gaussian, tiny_config):
    h, hybrid = gaussian(40, 8), "system.beamforming=far-hybrid"
    analog = fixed_analog(tiny_config(hybrid))
    drops = sources(h, hybrid).train.draw(np.random.default_rng(1), 200)
    assert_allclose(drops.channel, draw(sources(h).train) @ analog, atol=1e-5)
    assert_array_equal(drops.analog[7], analog)
    assert_allclose(
        draw(sources(h @ analog, hybrid, scale=2.0).train), draw(sources(h, hybrid, scale=2.0).train), atol=1e-5
    )


def test_a_file_kept_on_disk_draws_as_one_in_memory(sources, gaussian, monkeypatch):
    expected = draw(sources(gaussian(400, 8)).train)
    monkeypatch.setattr(store, "IN_MEMORY_BYTES", 0)
    source = sources(gaussian(400, 8)).train
    for _ in range(2):
        assert_array_equal(draw(source), expected)


def test_a_near_field_hybrid_refuses_a_file(sources, gaussian):
    with pytest.raises(InputError, match="positions"):
        sources(gaussian(40, 8), "system.beamforming=near-hybrid", "channel.model=near-field")


def test_a_preset_for_files_asks_for_one():
    with pytest.raises(InputError, match="`data`"):
        open_sources(load_config("umi28"))
