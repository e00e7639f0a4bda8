import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tf_edn.channels.analog import fixed_analog
from tf_edn.config import load_config
from tf_edn.data import ChannelSet
from tf_edn.data.reading import channel_file
from tf_edn.data.sources import open_sources
from tf_edn.errors import InputError

AXES = "data.axes=drop,time,user,tx"
WIDEBAND = ("architecture=structured", "system.band={samples: 6, subbands: 3}")


@pytest.fixture
def sources(saved, tiny_config):
    """Opens an array as the file of a system with 3 users and 8 antennas, at 15 dB."""

    def make(array, *overrides):
        return ChannelSet.open(tiny_config(*overrides), saved(array))

    return make


def draw(source, count=200):
    return source.draw(np.random.default_rng(1), count).channel


def labelled(drops, samples, users):
    """Channels [drop, time, user, tx] whose first three antennas spell out where they are, counted from 1."""
    h = np.full((drops, samples, users, 8), 1j)
    h[..., 3:] += np.random.default_rng(0).normal(size=(drops, samples, users, 5))
    h[..., :3] += np.moveaxis(np.indices((drops, samples, users)), 0, -1) + 1
    return h


def labels(source):
    channel = draw(source)[:, :, 0]
    return np.rint(channel[..., :3].real / channel[..., :3].imag).astype(int) - 1


def people(source):
    return {(drop, user) for drop, _, user in labels(source).reshape(-1, 3)}


@pytest.mark.parametrize("shape", [(1, 1, 40), (1, 6, 10), (5, 4, 2), (10, 4, 3), (2, 4, 3)])
def test_no_sample_of_a_training_user_is_held_out(sources, shape):
    opened = sources(labelled(*shape), AXES)
    train, held_out = people(opened.train), people(opened.held_out)
    assert not train & held_out
    assert len(train | held_out) == shape[0] * shape[2]
    assert len(held_out) == max(3, round(0.1 * shape[0] * shape[2]))


def test_a_pool_gives_different_users_at_one_sample(sources):
    drawn = labels(sources(labelled(1, 6, 10), "data.axes=drop,subcarrier,user,tx").train)
    assert all(len(set(drop[:, 2])) == 3 and len(set(drop[:, 1])) == 1 for drop in drawn)
    assert set(drawn[..., 1].flat) == set(range(6))


def test_drops_of_k_users_are_kept_as_they_are(sources):
    drawn = labels(sources(labelled(10, 4, 3), AXES).train)
    assert (drawn[..., 2] == [0, 1, 2]).all()
    assert (drawn[..., :2] == drawn[:, :1, :2]).all()
    assert len({tuple(drop[0]) for drop in drawn[:36]}) == 36


def test_the_split_does_not_follow_the_seed(sources):
    h = labelled(1, 1, 40)
    assert people(sources(h, "seed=1", AXES).held_out) == people(sources(h, "seed=2", AXES).held_out)


def test_a_file_that_cannot_be_split_without_a_leak_is_refused(sources):
    with pytest.raises(InputError, match="3 distinct users.*system.users=1.*`axes`"):
        sources(labelled(1, 50, 3), AXES)


@pytest.mark.parametrize("shape, note", [((1, 1, 40), "of 40"), ((10, 1, 3), "of 30, and 2 more that share a drop")])
def test_blocked_users_are_never_drawn_and_are_counted(sources, shape, note):
    h = labelled(*shape)
    h[0, 0, 1] = 0
    opened = sources(h, AXES)
    assert all(np.abs(draw(source)).min() > 0 for source in (opened.train, opened.held_out))
    assert any(line.startswith(f"left out 1 all-zero users {note}") for line in opened.notes)


@pytest.mark.parametrize("gain", [1e-6, 1e-12, 1e-30, 1e9])
def test_raw_gains_change_only_the_scale(sources, gaussian, gain):
    h = gaussian(40, 1, 8) * np.arange(40, dtype="f4")[:, None, None]
    plain, raw = sources(h), sources(h * np.float32(gain))
    assert_allclose(draw(raw.train), draw(plain.train), rtol=1e-5)
    assert raw.scale**2 * gain**2 * np.mean(np.abs(h[1:]) ** 2) == pytest.approx(10**1.5, rel=1e-5)


def test_a_noise_power_takes_the_file_as_it_is(sources):
    h = 2e-6 * np.exp(2j * np.pi * np.random.default_rng(0).random((40, 8)))
    opened = sources(h, "data.noise_power=1e-12")
    assert opened.scale == pytest.approx(1e6)
    assert_allclose(np.abs(draw(opened.train)) * 10 ** (15 / 20), 2, rtol=1e-6)
    assert "the mean SNR is -44.0 dB" in sources(h, "data.noise_power=1e-7").warnings[-1]
    with pytest.raises(InputError, match="out of range: `noise_power=1.26e-13`"):
        sources(h, "data.noise_power=1")


def test_a_far_field_hybrid_sees_the_file_through_its_analog_matrix(sources, gaussian, tiny_config):
    h, hybrid = gaussian(40, 8), "system.beamforming=far-hybrid"
    analog = fixed_analog(tiny_config(hybrid))
    drops = sources(h, hybrid).train.draw(np.random.default_rng(1), 200)
    assert_allclose(drops.channel, draw(sources(h).train) @ analog, atol=1e-5)
    assert_array_equal(drops.analog[7], analog)
    fixed = "data.noise_power=0.25"
    assert_allclose(draw(sources(h @ analog, hybrid, fixed).train), draw(sources(h, hybrid, fixed).train), atol=1e-5)


def test_a_file_kept_on_disk_draws_as_one_in_memory(sources, gaussian, monkeypatch):
    expected = draw(sources(gaussian(400, 8)).train)
    monkeypatch.setattr(channel_file, "IN_MEMORY_BYTES", 0)
    source = sources(gaussian(400, 8)).train
    for _ in range(2):
        assert_array_equal(draw(source), expected)


def test_a_near_field_hybrid_refuses_a_file(sources, gaussian):
    with pytest.raises(InputError, match="positions"):
        sources(gaussian(40, 8), "system.beamforming=near-hybrid", "channel.model=near-field")


def test_a_preset_for_files_asks_for_one():
    with pytest.raises(InputError, match="`data`"):
        ChannelSet.open(load_config("umi28", {"channel.model": "file"}))


def test_the_split_is_that_of_the_first_release(sources):
    assert {user for _, user in people(sources(labelled(1, 1, 40), AXES).held_out)} == {5, 6, 9, 19}
    assert {drop for drop, _ in people(sources(labelled(30, 1, 3), AXES).held_out)} == {0, 15, 28}


def test_an_array_is_the_same_set_as_its_file(sources, gaussian, tiny_config):
    h = gaussian(40, 1, 8)
    from_file, from_array = sources(h), ChannelSet.open(tiny_config(), h)
    assert (from_array.fingerprint, from_array.scale) == (from_file.fingerprint, from_file.scale)
    assert_array_equal(draw(from_array.held_out), draw(from_file.held_out))
    assert ChannelSet.open(tiny_config(), h[::-1]).fingerprint != from_file.fingerprint


def test_a_set_is_split_anew_for_another_config_without_being_read_again(gaussian, tiny_config):
    first = ChannelSet.open(tiny_config(), gaussian(8, 60), axes="tx,user")
    second = ChannelSet.open(tiny_config("system.users=5"), first)
    assert second.table is first.table
    assert draw(second.train).shape == (200, 5, 1, 8)
    with pytest.raises(InputError, match="16 tx"):
        ChannelSet.open(tiny_config("system.array.antennas=16"), first)
    with pytest.raises(InputError, match="`axes`"):
        ChannelSet.open(tiny_config(), first, axes="user,tx")


def test_drops_number_each_user_once_for_all_its_samples(sources):
    source = sources(labelled(5, 4, 2), AXES).train
    numbers, where = source.draw(np.random.default_rng(1), 200).users, labels(source)
    assert len(set(zip(numbers.flat, where[..., 0].flat, where[..., 2].flat, strict=True))) == len(set(numbers.flat))
    assert len(set(numbers.flat)) == len(people(source))


def test_a_wideband_drop_has_each_users_whole_band_at_one_time(tiny_config):
    h = labelled(6, 2, 40).swapaxes(0, 2)
    config = tiny_config(*WIDEBAND)
    channel = draw(ChannelSet.open(config, h, axes="user,time,subcarrier,tx").train)
    assert channel.shape == (200, 3, 6, 1, 8)
    subcarrier, time, user = np.moveaxis(np.rint(channel[..., 0, :3].real / channel[..., 0, :3].imag) - 1, -1, 0)
    assert (subcarrier == np.arange(6)).all()
    assert (time == time[:, :1, :1]).all() and set(time.flat) == {0, 1}
    assert (user == user[..., :1]).all()


def test_a_file_of_another_band_is_refused_with_both_counts(gaussian, tiny_config):
    with pytest.raises(InputError, match="7 subcarriers.* 6"):
        ChannelSet.open(tiny_config(*WIDEBAND), gaussian(40, 7, 8), axes="user,subcarrier,tx")


def test_a_pool_of_tr38901_is_used_unless_data_is_given(gaussian, tiny_config, monkeypatch):
    monkeypatch.setattr("tf_edn.channels.tr38901.pool_channels", lambda config, progress: gaussian(40, 6, 1, 8))
    config = tiny_config(*WIDEBAND, "channel.model=tr38901")
    opened = ChannelSet.open(config)
    assert (opened.name, opened.config.data.path) == ("TR 38.901 uma", None)
    assert draw(opened.held_out).shape == (200, 3, 6, 1, 8)
    assert ChannelSet.open(config, gaussian(50, 6, 1, 8), axes="user,subcarrier,rx,tx").name == "<array>"


def test_channels_that_a_file_repeats_are_not_held_out(sources, gaussian):
    h = gaussian(200, 8)
    opened = sources(np.concatenate([h, h[:100]]))
    train, held_out = (set(draw(source, 2000)[..., 0].flat) for source in (opened.train, opened.held_out))
    assert len(held_out) >= 3 and not train & held_out
    assert "repeat training ones" in sources(h[:1].repeat(40, axis=0), "data.axes=user,tx").warnings[0]


def test_the_config_and_not_a_reused_set_says_how_much_is_held_out(tiny_config):
    h = np.random.default_rng(0).normal(size=(100, 16)).view(complex)
    channels = ChannelSet.open(tiny_config(), h, axes="user,tx")
    assert len(ChannelSet.open(tiny_config("data.held_out=0.3"), channels).held_out.rows) == 30


def test_the_first_releases_opener_takes_a_scale_and_can_hold_out_everything(tiny_config, tmp_path):
    np.save(tmp_path / "h.npy", np.random.default_rng(0).normal(size=(100, 16)).view(complex))
    config = tiny_config(f"data.path={tmp_path / 'h.npy'}", "data.axes=user,tx")
    whole, split = open_sources(config, 3.0, split=False), open_sources(config)
    assert whole.scale == pytest.approx(3)
    assert [len(sources.held_out.rows) for sources in (whole, split)] == [100, 10]


def test_the_config_of_an_array_reads_it_the_same_way_again(tiny_config):
    h = np.random.default_rng(0).normal(size=(100, 16)).view(complex)
    first = ChannelSet.open(tiny_config(), h, axes="user,tx", conjugate=True, noise_power=0.1)
    again = ChannelSet.open(first.config, h)
    assert (again.fingerprint, again.scale) == (first.fingerprint, first.scale)


def test_channels_are_scored_at_the_snr_that_is_stated(sources):
    h = 2e-6 * np.exp(2j * np.pi * np.random.default_rng(0).random((40, 8)))
    scored = sources(h, "data.noise_power=1e-14").at_true_snr()
    assert scored.config.system.snr_db == 26.0
    assert_allclose(np.abs(draw(scored.held_out)) * 10 ** (26 / 20), 20, rtol=1e-6)


@pytest.mark.parametrize("shape", [(1, 9, 40), (10, 9, 3)])
def test_a_time_axis_gives_sequences_of_users_who_are_on_one_side_only(sources, shape):
    opened, rng, seen = sources(labelled(*shape), AXES, "data.interval=0.005"), np.random.default_rng(0), []
    for source in (opened.train, opened.held_out):
        channel = np.stack([source.sequences(rng, 3, [1, 1.005, 1.019]).full[:, :, 0, 0] for _ in range(30)])
        drop, time, user = np.moveaxis(np.rint(channel[..., :3].real / channel[..., :3].imag) - 1, -1, 0)
        assert (time - time[:, :1] == np.array([0, 1, 4])[:, None]).all() and set(time[:, 0].flat) == set(range(5))
        assert (user == user[:, :1]).all() and (drop == drop[:, :1]).all()
        seen.append(set(zip(drop.flat, user.flat, strict=True)))
    assert seen[0] <= people(opened.train) and seen[1] == people(opened.held_out)


def test_sequences_avoid_lost_packets_and_refuse_what_was_not_recorded(sources):
    h, rng = labelled(1, 9, 40), np.random.default_rng(0)
    h[:, 4] = np.nan
    source = sources(h, AXES, "data.interval=1").train
    for times, expected in (([0, 1, 2, 3], ([0, 1, 2, 3], [5, 6, 7, 8])), ([0, 4, 8], ([0, 3, 8],))):
        first = source.sequences(rng, 20, times).full[:, :, 0, 0, 1]
        assert all(user in expected for user in np.rint(first.real / first.imag - 1).T.tolist())
    for arguments, cause in (((3, [0, 9]), "spans 8 s"), ((37, [0]), "has 36"), ((3, [0], [1, 2, 3]), "speeds")):
        with pytest.raises(InputError, match=cause):
            source.sequences(rng, *arguments)


def test_times_are_not_folded_without_a_word(sources):
    opened = sources(labelled(1, 9, 40), AXES)
    assert not hasattr(opened.train, "sequences") and "`interval`" in " ".join(opened.notes)
    with pytest.raises(InputError, match="no time in `axes`"):
        sources(labelled(1, 1, 40), AXES, "data.interval=1")
