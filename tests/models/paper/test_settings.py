import numpy as np
import pytest
import tensorflow as tf

from tf_edn.baselines.ascent import rate_gradient
from tf_edn.channels.simulate import simulator
from tf_edn.config import load_config, override_config
from tf_edn.config.paper import Paper
from tf_edn.errors import InputError
from tf_edn.experiments.paper.cases import LAYOUTS, SYSTEMS
from tf_edn.models.edn import build_model
from tf_edn.models.parts import Cell
from tf_edn.ops.algebra import unpack
from tf_edn.ops.power import project
from tf_edn.training.pipeline import draw_batch

PRESETS = [f"{system}-{layout}" for system in (*SYSTEMS, "paper-long") for layout in LAYOUTS]
AS_WRITTEN = ["architecture=paper", "paper.as_written=true"]


def test_a_version_1_config_keeps_the_model_that_it_had(tmp_path):
    (tmp_path / "old.yaml").write_text("version: 1\narchitecture: paper\n")
    old = load_config(tmp_path / "old.yaml").paper
    assert (old.ascent, old.ascent_step, old.ascent_channel, old.inference_steps) == ("fixed", 1e-3, "true", 10)
    assert (old.encoder_units, old.latent_size, old.latent_bits, old.schedule.epochs) == ((256,), 60, 2, 28)
    assert not any([old.separate_gain, old.pretrain_steps, old.reconstruction_weight, old.error_weight])
    assert (old.matched_start, old.output_scale) == (False, 1)


def test_a_step_size_asks_for_the_fixed_ascent():
    assert Paper(ascent_step=1e-4).ascent == "fixed"
    assert Paper(ascent_step=1e-4, ascent="line-search").ascent == "line-search"


@pytest.mark.parametrize("setting", ["reconstruction_weight=1", "matched_start=true"])
def test_what_needs_the_decoded_channel_is_refused_when_training_sees_the_true_one(tiny_config, setting):
    with pytest.raises(InputError, match=f"{setting.partition('=')[0]} needs the channel decoder"):
        tiny_config("paper.ascent_channel=true", f"paper.{setting}")


@pytest.mark.parametrize("preset", PRESETS)
def test_each_preset_has_the_line_search_and_one_setting_gives_it_the_paper_s_values(preset):
    assert load_config(preset).paper.ascent == "line-search"
    config = load_config(preset, AS_WRITTEN)
    paper, schedule = config.paper, config.schedule
    assert (paper.ascent_step, paper.train_steps, paper.inference_steps, paper.feedback_error) == (1e-4, 5, 10, 0.1)
    assert (schedule.optimizer, schedule.batch_size, schedule.encoder_steps, schedule.decoder_steps) == (
        "sgd",
        128,
        2,
        8,
    )
    assert schedule.encoder_learning_rate == schedule.decoder_learning_rate == 1e-4
    assert schedule.kd_ramp * schedule.epochs * schedule.steps_per_epoch == pytest.approx(100)
    assert not any([paper.separate_gain, paper.pretrain_steps, paper.reconstruction_weight, paper.error_weight])
    assert not paper.matched_start
    assert override_config(config, {}) == config


def test_as_written_is_refused_where_it_could_change_nothing():
    with pytest.raises(InputError, match="start from a preset"):
        override_config(load_config("miso-single-cell"), AS_WRITTEN)


def test_as_written_doubles_the_snr_sends_no_bits_and_steps_past_the_power_limit(tiny_config):
    config = tiny_config(*AS_WRITTEN, "paper.feedback_error=0", "paper.latent_bits=1", "paper.schedule.batch_size=256")
    model, batch = build_model(config), draw_batch(config, simulator(config), "joint", 0)
    batch = tf.nest.map_structure(lambda x: x if x is None else tf.constant(x), batch)
    assert 10 * np.log10(np.mean(np.abs(unpack(batch.channel)) ** 2)) == pytest.approx(30, abs=0.5)
    assert len(np.unique(model.encoder(batch, model.encoder.draw_link(batch)))) > 1000

    start = project(batch.teacher + 0.1)
    before, after = (unpack(w).conj().mT for w in (start, model.ascent(start, batch.channel, Cell(batch.served), 1)))
    np.testing.assert_allclose(after, before + 1e-4 * rate_gradient(unpack(batch.channel), before), atol=1e-5)
