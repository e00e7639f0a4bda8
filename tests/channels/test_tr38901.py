"""Pools of TR 38.901 channels: their cache, and their likeness to those of another release of Sionna."""

import subprocess

import numpy as np
import pytest

from tf_edn import ChannelSet
from tf_edn.band import Band
from tf_edn.baselines.blocks import subband_layers, unit_rows
from tf_edn.baselines.etype2 import EType2
from tf_edn.channels import tr38901
from tf_edn.channels.rays import USER
from tf_edn.config import load_config, override_config
from tf_edn.config.tr38901 import Tr38901
from tf_edn.errors import EdnError


def delay_spreads(channels, spacing=180e3):
    """Each user's RMS delay spread in seconds, from |R(Δf)| = exp(-2 (π σ Δf)²) between neighbouring samples."""
    later, earlier = (part.reshape(len(channels), -1) for part in (channels[:, 1:], channels[:, :-1]))
    correlation = np.abs(np.sum(unit_rows(later) * unit_rows(earlier).conj(), axis=1))
    return np.sqrt(-np.log(correlation) / 2) / (np.pi * spacing)


def codebook_sgcs(channels):
    seen = EType2.for_system(load_config("uma-wideband").system).feed_back(channels, combination=3)[:, :, 0]
    strongest = subband_layers(channels[:, None], load_config("uma-wideband").system.grid)[:, :, 0, 0]
    return np.mean(np.abs(np.sum(unit_rows(seen) * unit_rows(strongest).conj(), axis=-1)) ** 2, axis=1)


def test_a_pool_has_the_standards_delay_spread(uma_pool):
    channels = np.load(uma_pool.path)
    assert channels.shape == (256, 52, 2, 32)
    # Table 7.5-6 gives medians of about 80 ns in line of sight and 300 ns without it, and the pool has both.
    assert 80e-9 < np.median(delay_spreads(channels)) < 300e-9


@pytest.mark.parametrize("measure", [lambda channels: np.log(delay_spreads(channels)), codebook_sgcs])
def test_a_pool_is_like_one_that_sionna_2_drew(uma_pool, shared_data, measure):
    ours, theirs = measure(np.load(uma_pool.path)), measure(np.load(shared_data / "uma_wideband_test.npy")[:512])
    assert abs(ours.mean() - theirs.mean()) < 3 * np.sqrt(ours.var() / len(ours) + theirs.var() / len(theirs))


@pytest.fixture
def uma(uma_pool, monkeypatch):
    """The config of the shared pool, with overrides. Nothing more may be drawn."""
    monkeypatch.setattr(subprocess, "Popen", lambda *_, **__: 1 / 0)
    return lambda **overrides: override_config(uma_pool.config, overrides)


def test_one_pool_serves_every_band_and_array_and_only_other_users_are_drawn_again(uma):
    other = {"system.array.antennas": 64, "system.band.samples": 26, "channel.tr38901.path_loss": True, "seed": 7}
    assert tr38901.pool_channels(uma(**other)).shape == (256, 26, 2, 64)
    for change in ("seed", "release", "indoor_share"):
        with pytest.raises(ZeroDivisionError):
            tr38901.pool_channels(uma(**{f"channel.tr38901.{change}": 16 if change == "release" else 1}))


def test_any_flipped_bit_or_truncation_of_a_cached_pool_has_it_drawn_again(tmp_path, monkeypatch, caplog):
    rng, settings = np.random.default_rng(0), Tr38901(users=8)
    records = rng.bytes(8 * USER.itemsize)
    monkeypatch.setenv("TF_EDN_CACHE", str(tmp_path))
    monkeypatch.setattr(tr38901, "_draw", lambda settings, path, progress: path.write_bytes(records))
    tr38901.ray_pool(settings)
    (path,) = tmp_path.iterdir()
    whole = path.read_bytes()
    for at in [0, len(records), len(whole) - 1, *rng.integers(len(whole), size=20)]:
        flipped = whole[:at] + bytes([whole[at] ^ 1 << rng.integers(8)]) + whole[at + 1 :]
        for damaged in (flipped, whole[:at]):
            path.write_bytes(damaged)
            caplog.clear()
            assert tr38901.ray_pool(settings).users.tobytes() == records
            assert "is damaged" in caplog.text and path.read_bytes() == whole


def test_with_path_loss_the_snr_is_that_of_the_link_budget(uma, uma_pool):
    config = uma(**{"channel.tr38901.path_loss": True, "channel.tr38901.noise_figure_db": 30})
    drops = ChannelSet.open(config).held_out.draw(np.random.default_rng(0), 1)
    users = drops.users[0]
    # 41 dBm is sent, and the noise in 10 MHz is -104 dBm.
    gain_db = 41 + tr38901.ray_pool(config.channel.tr38901).users["path_gain_db"][users] - (-104 + 30)
    expected = np.load(uma_pool.path)[users] * 10 ** (gain_db[:, None, None, None] / 20)
    np.testing.assert_allclose(drops.channel[0] * 10 ** (config.system.snr_db / 20), expected, rtol=1e-4)


def test_training_mixes_the_carriers_and_never_draws_a_held_out_user(uma_pool):
    pool, rng = uma_pool.config.channel.tr38901.model_dump(), np.random.default_rng(0)
    bands = [{"samples": 25, "subband_size": 4}, {"samples": 106, "subband_size": 8, "start": 3}]
    carriers = [{"band": band, "tr38901": pool} for band in bands]
    channels = ChannelSet.open(load_config("nr-32", {"channel.tr38901": pool, "training.carriers": carriers}))
    train, held_out = [channels.train.draw(rng, 4) for _ in range(12)], channels.held_out.draw(rng, 40)
    assert {(drops.band, drops.channel.shape[2]) for drops in train} == {(Band.nr(25), 25), (Band.nr(106, 8, 3), 106)}
    assert np.mean([np.mean(np.abs(drops.channel) ** 2) for drops in train]) == pytest.approx(1, rel=0.2)
    assert held_out.band is None and held_out.channel.shape[2] == 52
    moving = channels.train.sequences(rng, 100, np.zeros(1))
    assert not {user for drops in (*train, moving) for user in drops.users.flat} & set(held_out.users.flat)


def test_a_sequence_starts_from_the_channel_at_rest_and_decays_with_the_distance_moved(uma, uma_pool):
    source = ChannelSet.open(uma()).held_out
    slow, fast = (source.sequences(np.random.default_rng(0), 16, np.array([0, 0.05 / v]), v) for v in (1, 20))
    np.testing.assert_allclose(slow.channel, fast.channel, atol=1e-4)
    np.testing.assert_allclose(slow.channel[0], np.load(uma_pool.path)[slow.users[0]] * source.factor, atol=1e-5)
    first, second = unit_rows(slow.channel.reshape(2, 16, -1))
    assert 0.2 < np.mean(np.abs(np.sum(first * second.conj(), -1))) < 0.9  # after a third of a wavelength


def test_a_draw_that_fails_names_the_cause_and_leaves_no_pool(tmp_path, monkeypatch):
    (tmp_path / "sionna.py").write_text("raise ImportError('a broken install')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setenv("TF_EDN_CACHE", str(tmp_path / "cache"))
    with pytest.raises(EdnError, match=r"Sionna could not draw the channels .*a broken install"):
        tr38901.ray_pool(Tr38901())
    assert not list((tmp_path / "cache").iterdir())
