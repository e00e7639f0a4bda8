"""Pools of TR 38.901 channels: their cache, and their likeness to those of another release of Sionna."""

import subprocess

import numpy as np
import pytest

from tf_edn.baselines.blocks import subband_layers, unit_rows
from tf_edn.baselines.etype2 import EType2
from tf_edn.channels import tr38901
from tf_edn.config import load_config, override_config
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


def test_a_pool_is_drawn_once_and_again_only_for_other_channels(uma_pool, monkeypatch):
    def uma(*overrides):
        return override_config(uma_pool.config, overrides)

    pool = uma_pool.path
    monkeypatch.setenv("TF_EDN_CACHE", str(pool.parent))
    monkeypatch.setattr(subprocess, "Popen", lambda *_, **__: 1 / 0)
    assert tr38901.pool_file(uma("seed=7", "system.users=4", "system.snr_db=3")) == pool
    for change in ("channel.tr38901.seed=1", "channel.tr38901.release=16", "system.array.rows=4"):
        with pytest.raises(ZeroDivisionError):
            tr38901.pool_file(uma(change), progress=False)
    assert list(pool.parent.iterdir()) == [pool]


def test_a_draw_that_fails_names_the_cause_and_leaves_no_pool(tmp_path, monkeypatch):
    (tmp_path / "sionna.py").write_text("raise ImportError('a broken install')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setenv("TF_EDN_CACHE", str(tmp_path / "cache"))
    with pytest.raises(EdnError, match=r"Sionna could not draw the channels .*a broken install"):
        tr38901.pool_file(load_config("uma-wideband"), progress=False)
    assert not list((tmp_path / "cache").iterdir())
