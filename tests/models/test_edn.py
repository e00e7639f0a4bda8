import numpy as np
import pytest
import tensorflow as tf

from tf_edn.baselines.rate import sum_rate
from tf_edn.channels.simulate import simulator
from tf_edn.models.edn import build_model
from tf_edn.models.parts import Cell
from tf_edn.ops.algebra import unpack
from tf_edn.training.pipeline import draw_batch

PARTS = ("encoder", "beamformer_decoder", "channel_decoder")


def configured(config):
    model = build_model(config)
    model.configure(config.schedule, config.training.loss)
    batch = draw_batch(config, simulator(config), "joint", 0)
    return model, tf.nest.map_structure(lambda x: x if x is None else tf.constant(x), batch)


def weights_of(model, part):
    return np.concatenate([np.ravel(weight) for weight in getattr(model, part).trainable_weights])


@pytest.mark.parametrize(
    ("stage", "overrides", "expected"),
    [
        ("joint", ["paper.schedule.decoder_steps=0", "paper.ascent_channel=true"], {"encoder"}),
        ("joint", ["paper.schedule.encoder_steps=0"], {"beamformer_decoder"}),
        ("joint", ["paper.schedule.decoder_steps=0", "paper.ascent_channel=decoded"], {"encoder"}),
        (
            "joint",
            ["paper.schedule.encoder_steps=0", "paper.ascent_channel=decoded"],
            {"beamformer_decoder", "channel_decoder"},
        ),
        ("channel", [], {"channel_decoder"}),
    ],
)
def test_each_phase_changes_its_own_weights_only(tiny_config, stage, overrides, expected):
    model, batch = configured(tiny_config(*overrides))
    before = {part: weights_of(model, part) for part in PARTS}
    model.set_stage(stage)
    model.train_step(batch)
    assert {part for part in PARTS if not np.array_equal(weights_of(model, part), before[part])} == expected


def test_a_batch_takes_the_set_numbers_of_steps_and_alpha_rises_to_one(tiny_config):
    settings = ["encoder_steps=2", "decoder_steps=3", "epochs=1", "steps_per_epoch=4", "kd_ramp=0.5"]
    model, batch = configured(tiny_config("paper.train_steps=0", *[f"paper.schedule.{s}" for s in settings]))
    assert [float(model.train_step(batch)["alpha"]) for _ in range(4)] == [0, 0.5, 1, 1]
    steps = {name: int(phase.optimizer.iterations) for name, phase in model.phases.items()}
    assert steps == {"encoder": 8, "decoder": 12, "channel": 0}


@pytest.mark.parametrize("loss", ["supervised", "unsupervised"])
def test_a_fixed_alpha_leaves_one_term_of_the_loss(tiny_config, loss):
    model, batch = configured(tiny_config(f"training.loss={loss}", "paper.schedule.kd_weight=7", "paper.train_steps=0"))
    code = model.encoder(batch, model.encoder.draw_link(batch))
    beams = model.beamformer_decoder(code, None, Cell(batch.served)).numpy()
    expected = {
        "supervised": 7 * np.sum((beams - batch.teacher) ** 2, axis=(1, 2, 3)).mean(),
        "unsupervised": -sum_rate(unpack(batch.channel), unpack(beams).conj().mT).mean(),
    }
    assert float(model.train_step(batch)["loss"]) == pytest.approx(expected[loss], rel=1e-4)


def test_dropout_and_the_feedback_error_depend_on_the_batch_seed_alone(tiny_config):
    def trained(shift):
        model, batch = configured(tiny_config("paper.feedback_error=0.1", "paper.dropout=0.2"))
        tf.random.set_seed(np.random.SeedSequence().generate_state(1)[0])
        model.train_step(batch._replace(seed=batch.seed + shift))
        return weights_of(model, "beamformer_decoder")

    first = trained(0)
    assert np.array_equal(first, trained(0))
    assert not np.array_equal(first, trained(1))


def test_fit_raises_the_rate_and_then_lowers_the_channel_error(tiny_config):
    # The rate must be the whole loss within these 30 steps.
    model, batch = configured(tiny_config("paper.schedule.kd_ramp=0.2"))

    def fit(stage):
        model.set_stage(stage)
        data = tf.data.Dataset.from_tensors(batch).repeat()
        return model.fit(data, epochs=6, steps_per_epoch=5, shuffle=False, verbose=0).history

    rate, error = fit("joint")["sum_rate"], fit("channel")["loss"]
    assert rate[-1] > 1.2 * rate[0]
    assert error[-1] < 0.9 * error[0]
