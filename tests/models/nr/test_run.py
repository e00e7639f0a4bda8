"""A model of one's own with the NR codec, from nothing to a bundle that serves a band that it never saw."""

from pathlib import Path

import numpy as np
import pytest

import tf_edn
from tf_edn.baselines.rate import band_rates
from tf_edn.channels.rays import Panel, centred
from tf_edn.channels.tr38901 import ray_pool
from tf_edn.config import load_config, override_config
from tf_edn.models import build_model
from tf_edn.runtime import Band, BaseStation, UserEquipment
from tf_edn.runtime.bundle import Bundle
from tf_edn.runtime.vectors import verify
from tf_edn.training import load_model

CONFIG = Path(__file__).parents[2] / "tiny-nr.yaml"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return tf_edn.fit(CONFIG, tmp_path_factory.mktemp("nr") / "run", onnx_only=True, progress=False)


def drops(config, band):
    h = ray_pool(config.channel.tr38901)[:24].channels(centred(band.samples, 180e3), Panel(2, 2, 2), 3)
    return 3 * h.reshape(8, 3, *h.shape[2:])


def test_training_moves_both_ends_and_beats_the_first_weights(run):
    trained, first, band = run.model(), build_model(run.config), run.config.system.grid
    for part in ("encoder", "channel_decoder", "beamformer_decoder", "ascent", "link"):
        weights = zip(getattr(trained, part).get_weights(), getattr(first, part).get_weights(), strict=True)
        assert any(not np.array_equal(*pair) for pair in weights), part
    h = drops(run.config, band)
    after, before = (band_rates(h, model(h, bits=60).numpy(), band).sum(1).mean() for model in (trained, first))
    assert after > before


def test_the_bundle_computes_what_the_model_does(run):
    band, h = run.config.system.grid, drops(run.config, run.config.system.grid)
    ours = BaseStation.load(run).precode_batch(UserEquipment.load(run).encode_batch(h, 60), 60)
    rates = [band_rates(h, precoder, band).sum() for precoder in (ours, run.model()(h, bits=60).numpy())]
    assert rates[0] == pytest.approx(rates[1], rel=0.005)
    assert not [finding for finding in verify(Bundle.open(run)) if finding.passed is False]


def test_it_serves_a_band_that_it_never_saw(run):
    band = Band.nr(80, 8, 5)
    h, user, station = drops(run.config, band), UserEquipment.load(run, band=band), BaseStation.load(run, band=band)
    reports = user.encode_batch(h, 60)
    own, swapped = (station.precode_batch(each, 60) for each in (reports, reports[::-1]))
    assert own.shape == (8, 11, 3, 8, 3)
    assert band_rates(h, own, band).sum() > 1.5 * band_rates(h, swapped, band).sum()


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ({"system.band": {"samples": 40, "subbands": 20, "subband_size": None, "start": 0}}, "at most 19 subbands"),
        ({"feedback.budgets": [24, 32]}, "at least 32 bits"),
        ({"structured.nr": None}, "training.carriers needs"),
    ],
)
def test_a_system_that_it_cannot_serve_is_refused(setting, message):
    with pytest.raises(tf_edn.InputError, match=message):
        load_config(CONFIG, setting)


def test_a_new_pool_that_training_would_not_draw_on_is_pointed_out(run, tmp_path, caplog, monkeypatch):
    monkeypatch.setattr("tf_edn.training.train_model", lambda *_, **__: pytest.fail("far enough"))
    with pytest.raises(pytest.fail.Exception):
        tf_edn.fit(out=tmp_path, start_from=run, settings={"channel.tr38901.users": 40}, progress=False)
    assert "training.carriers=[]" in caplog.text


def test_the_tilt_moves_only_uneven_weights_and_can_be_turned_off(run):
    h = drops(run.config, run.config.system.grid)
    exact, tilted = (
        load_model(run.path, override_config(run.config, {"structured.nr.error_tilt": tilt})) for tilt in (0, 1)
    )
    for weights, same in (([2, 2, 2], True), ([1, 2, 4], False)):
        assert np.allclose(exact(h, weights=weights), tilted(h, weights=weights), atol=1e-4) == same
