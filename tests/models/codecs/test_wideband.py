"""The search, the decoder and the fit, without an export."""

import itertools

import numpy as np
import pytest
import tensorflow as tf

from tf_edn.channels.observe import observe
from tf_edn.config import load_config, override_config
from tf_edn.data import ChannelSet
from tf_edn.models.codecs.wideband import alignment
from tf_edn.models.codecs.wideband.context import Outlook, State
from tf_edn.models.codecs.wideband.layers import target_of
from tf_edn.models.codecs.wideband.search import as_weight, choose, search, start_paths
from tf_edn.models.edn import build_model
from tf_edn.models.parts import Cell
from tf_edn.ops.algebra import pack
from tf_edn.training import train_model

EMPHASIS = 0.7


@pytest.fixture(scope="module")
def config(tiny_wideband_yaml):
    return lambda *overrides: load_config(tiny_wideband_yaml, list(overrides))


def estimates(config, drops):
    rng = np.random.default_rng(1)
    return observe(ChannelSet.open(config).held_out.draw(rng, drops).channel, 15, 0.1, rng)[1]


def rows_of(model, drops):
    estimate = tf.constant(pack(np.concatenate(estimates(model.config, drops))))
    return target_of(estimate, model.encoder.codec.frame, as_weight(EMPHASIS)).rows


@pytest.fixture(scope="module")
def model(config):
    return build_model(config("feedback.budgets=[16,44]", "feedback.default_budget=16", "wideband.stage_bits=6"))


def test_a_full_search_of_a_pass_finds_the_best_of_all_its_codes(model):
    codec, second_weight = model.encoder.codec, as_weight(EMPHASIS)
    paths = start_paths(codec, rows_of(model, 1)[:1], second_weight, 1)
    outlook = codec.look(0, paths.state, second_weight)
    aligned = alignment.align(codec.frame.to_layers(outlook.state.grid), paths.target)
    stages = next(each for each in codec.passes if len(each.bits) == 2)
    codes = np.int32(list(itertools.product(*(range(2**bits) for stage in stages.bits for bits in stage))))
    chosen = choose(stages, codec.frame, outlook, aligned, 1, len(codes), len(codes))

    grid, shape, cost = (tf.repeat(part, len(codes), 0) for part in (outlook.state.grid, *outlook[1:]))
    added = stages.add(Outlook(State(grid, None), shape, cost), tf.constant(codes)).grid - grid
    distance = np.sum((codec.frame.to_layers(added) - aligned.residual) ** 2, axis=(1, 2, 3))
    np.testing.assert_array_equal(chosen.fields[:5], codes[np.argsort(distance)[:5]])


def test_the_base_station_decodes_what_the_search_measured_at_mixed_budgets(model):
    codec, second_weight, rows = model.encoder.codec, as_weight(EMPHASIS), rows_of(model, 4)
    (short, short_error), (long, long_error) = (search(codec, rows, second_weight, at, 4) for at in codec.layout.depths)
    budget = np.arange(len(rows)) % 2
    fields = np.where(budget[:, None], long, np.pad(short, [(0, 0), (0, long.shape[1] - short.shape[1])]))
    layers = codec.decode(tf.constant(fields[:, 1:]), second_weight, tf.constant(budget, tf.int32))
    error = alignment.error(layers, codec.frame.enter(rows, codec.ramps(fields[:, 0], conjugate=True)))
    np.testing.assert_allclose(error, np.where(budget[:, None], long_error, short_error), atol=1e-5)
    assert np.mean(long_error) < np.mean(short_error)
    assert np.mean(long_error) < np.mean(search(codec, rows, second_weight, max(codec.layout.depths), 1)[1])


def test_a_codec_whose_context_runs_away_still_decodes_every_report(config):
    codec = build_model(config("feedback.budgets=[200]", "feedback.default_budget=200")).encoder.codec
    for each in codec.passes:
        each.head.write.assign(100 * each.head.write)
    fields = tf.zeros([1, len(codec.layout.widths(0)) - 2], tf.int32)
    assert np.isfinite(codec.decode(fields, as_weight(EMPHASIS), tf.constant([0]))).all()


def test_fitting_lowers_the_error_and_tuning_lowers_it_on_other_channels(config):
    settings = ("feedback.budgets=[24]", "wideband.fit_steps=150", "wideband.fit_batch=16", "wideband.emphases=null")
    model = build_model(config(*settings))
    rows, codec = rows_of(model, 60), model.encoder.codec

    def error():
        return np.mean(search(codec, rows, as_weight(EMPHASIS), codec.layout.depths[0], 2)[1])

    before = error()
    model.encoder.prepare(ChannelSet.open(model.config).train, np.random.default_rng(0))
    assert error() < 0.93 * before
    # The level's first column is ln(power): N = 8 ports and M = 2 antennas at 15 dB, shared by two layers.
    assert np.log(8 * 10**1.5 / 4) < np.median(model.encoder.levels[:, 0]) < np.log(16 * 10**1.5)

    other = config(*settings, "channel.departure_spread=0.8", "channel.delay_spread=0.01", "wideband.tuning_steps=150")
    tuned = build_model(other)
    tuned.encoder.set_weights(model.encoder.get_weights())
    rows, codec = rows_of(tuned, 60), tuned.encoder.codec
    before = error()
    tuned.encoder.adapt(ChannelSet.open(other).train, np.random.default_rng(0))
    assert error() < 0.97 * before


class Stopped(Exception):
    pass


def test_a_fit_that_was_stopped_goes_on_from_its_draft_to_the_same_codec(config, tmp_path, monkeypatch):
    settings = ("feedback.budgets=[16]", "feedback.default_budget=16", "wideband.fit_steps=120")
    channels = ChannelSet.open(config(*settings, "structured.schedule={epochs: 0, channel_epochs: 0}"))
    draw, calls = type(channels.train).draw, itertools.count()

    def draw_until_stopped(*arguments):
        if next(calls) == 110:
            raise Stopped
        return draw(*arguments)

    whole, _ = train_model(channels.config, channels, tmp_path / "whole")
    monkeypatch.setattr(type(channels.train), "draw", draw_until_stopped)
    with pytest.raises(Stopped):
        train_model(channels.config, channels, tmp_path / "run")
    other_export = override_config(channels.config, {"export.variants": ["float16"]})
    resumed, _ = train_model(other_export, channels, tmp_path / "run", resume=True)
    assert next(calls) < 150
    assert resumed.encoder_digest() == whole.encoder_digest()
    assert not (tmp_path / "run" / "draft.npz").exists()


@pytest.mark.parametrize(
    "settings",
    [
        ("system.user_antennas=1", "system.array={kind: ula, antennas: 5, rows: 1, polarisations: 1}"),
        ("system.user_antennas=4", "system.band={samples: 7, subbands: 1}"),
        ("system.array={kind: ula, antennas: 1, rows: 1, polarisations: 1}", "system.band={samples: 5, subbands: 5}"),
    ],
)
def test_any_system_serves_real_flat_and_zero_channels_and_any_bit_string(config, settings):
    model = build_model(config(*settings, "feedback.budgets=[8,24]"))
    system = model.config.system
    h = estimates(model.config, 2)
    h[0, 0], h[1, 0] = 0, h[1, 0, :1]
    fields = model.encoder.layout().fields[1]
    anything = np.random.default_rng(0).integers(2 ** np.array(fields), size=(2, 3, len(fields)), dtype=np.int32)
    indices, budget = model.report(tf.constant(pack(h)), 1)
    assert np.all(indices < 2 ** np.array(fields))
    for reports in (indices, tf.constant(anything)):
        beams, channel, rates = model.serve(reports, budget, Cell(tf.ones([2, 3])))
        assert beams.shape == channel.shape == (2 * system.subbands, 3, system.user_antennas, 2 * system.ports)
        assert np.isfinite(channel).all() and np.isfinite(rates).all()
        np.testing.assert_allclose(np.sum(beams**2, axis=(1, 2, 3)), 1, atol=1e-4)
