import numpy as np
import pytest
import tensorflow as tf

from tf_edn.baselines.rate import power
from tf_edn.channels.simulate import simulator
from tf_edn.models.edn import build_model
from tf_edn.models.parts import Cell
from tf_edn.ops.algebra import unpack
from tf_edn.training.pipeline import draw_batch


def model_and_batch(config):
    batch = draw_batch(config, simulator(config), "joint", 0)
    return build_model(config), tf.nest.map_structure(lambda x: x if x is None else tf.constant(x), batch)


def indices_of(model, batch):
    drops, users, *shape = batch.estimate.shape
    return tf.reshape(model.encode(tf.reshape(batch.estimate, [-1, *shape]), 0), [drops, users, -1])


def code_and_clean_code(config):
    """Of the networks' latents: the gain's comes first, and meets no error in training."""
    model, batch = model_and_batch(config)
    code = model.encoder(batch, model.encoder.draw_link(batch))
    clean = model.encoder.dequantise(indices_of(model, batch), None)
    np.testing.assert_allclose(code[..., 0], clean[..., 0], atol=1e-6)
    return code.numpy()[..., 1:], clean.numpy()[..., 1:]


def test_training_sees_the_code_that_the_indices_decode_to(tiny_config):
    code, clean = code_and_clean_code(tiny_config("paper.feedback_error=0", "paper.latent_bits=2"))
    np.testing.assert_allclose(code, clean, atol=1e-6)
    assert set(clean.ravel()) == {-0.75, -0.25, 0.25, 0.75}


def test_the_feedback_error_has_the_variance_asked_for(tiny_config):
    code, clean = code_and_clean_code(tiny_config("paper.feedback_error=0.1", "paper.schedule.batch_size=256"))
    assert np.var(code - clean) == pytest.approx(0.1, rel=0.05)


def test_a_bit_error_destroys_the_rest_of_its_report(tiny_config):
    config = tiny_config("feedback.bit_error_rate=0.02", "paper.latent_bits=4", "paper.schedule.batch_size=1024")
    code, clean = code_and_clean_code(config)
    # Junk is right by chance once in 16 times, and the gain takes 7 bits.
    expected = (1 - 0.98 ** (7 + 4 * np.arange(1, 9))) * 15 / 16
    np.testing.assert_allclose(np.mean(np.abs(code - clean) > 1e-3, axis=(0, 1)), expected, atol=0.03)


@pytest.mark.parametrize(
    "system",
    [
        ["system.user_antennas=2"],
        ["system.beamforming=far-hybrid", "channel.sector=0.2"],
        ["system.beamforming=near-hybrid", "channel.model=near-field"],
    ],
    ids=["mimo", "crowded far-field beams", "near field"],
)
def test_a_lost_report_gets_no_beam_and_the_others_get_all_the_power(tiny_config, system):
    model, batch = model_and_batch(tiny_config(*system))
    indices, cell = indices_of(model, batch), Cell(batch.served * [1.0, 0.0, 1.0], batch.analog)
    beams, _ = model.precode(indices, None, cell)
    assert not beams[:, 1].numpy().any()
    analog = None if batch.analog is None else unpack(batch.analog)
    np.testing.assert_allclose(power(unpack(beams).conj().mT, analog), 1, atol=1e-4)
    np.testing.assert_array_equal(model.precode(indices * [[1], [0], [1]], None, cell)[0], beams)


def test_the_entropy_tables_follow_the_indices_and_allow_every_value(tiny_config):
    config = tiny_config("paper.schedule.batch_size=1024")
    model, batch = model_and_batch(config)
    model.encoder.calibrate(simulator(config), np.random.default_rng(0))
    tables, indices = model.encoder.layout().frequencies, indices_of(model, batch).numpy()
    for table, column in zip(tables, indices.T, strict=True):
        assert min(table) >= 1
        seen = np.bincount(column.ravel(), minlength=len(table)) / column.size
        np.testing.assert_allclose(np.divide(table, sum(table)), seen, atol=0.03)


def decoded(model, batch):
    return model.precode(indices_of(model, batch), None, Cell(batch.served), steps=0)[1].numpy()


@pytest.mark.parametrize("antennas", [1, 2])
def test_an_untrained_start_is_the_decoded_channel_s_matched_filter_with_equal_powers(tiny_config, antennas):
    model, batch = model_and_batch(tiny_config("paper.ascent_channel=decoded", f"system.user_antennas={antennas}"))
    cell = Cell(batch.served * [1.0, 0.0, 1.0])
    beams, channel = (unpack(rows) for rows in model.precode(indices_of(model, batch), None, cell, steps=0))
    heard = channel[:, ::2]
    np.testing.assert_allclose(beams[:, ::2], heard / np.linalg.norm(heard, axis=(2, 3), keepdims=True) / 2**0.5, 1e-4)
    assert not beams[:, 1].any()


def test_the_output_scale_changes_how_fast_the_start_learns_and_not_the_start(tiny_config):
    def start_and_gradient(scale):
        model, batch = model_and_batch(tiny_config(f"paper.output_scale={scale}"))
        code, kernel = model.encoder(batch, model.encoder.draw_link(batch)), model.beamformer_decoder.last.kernel
        with tf.GradientTape() as tape:
            start = model.beamformer_decoder(code, batch.channel, Cell(batch.served))
            distance = tf.reduce_sum((start - batch.teacher) ** 2)
        return start, np.linalg.norm(tape.gradient(distance, kernel)) / np.linalg.norm(kernel)

    (start, pace), (small_start, small_pace) = start_and_gradient(1), start_and_gradient(0.1)
    np.testing.assert_allclose(small_start, start, atol=1e-5)
    assert small_pace == pytest.approx(100 * pace, rel=1e-3)


def test_a_stronger_channel_changes_only_the_gain_s_field_and_decodes_that_much_stronger(tiny_config):
    model, batch = model_and_batch(tiny_config())
    stronger = batch._replace(estimate=batch.estimate * 10)
    assert np.mean(indices_of(model, batch)[..., 1:] == indices_of(model, stronger)[..., 1:]) > 0.99
    assert np.linalg.norm(decoded(model, stronger)) == pytest.approx(10 * np.linalg.norm(decoded(model, batch)), 0.01)
    assert np.isfinite(decoded(model, batch._replace(estimate=batch.estimate * 0))).all()


def test_pretraining_learns_the_channel_and_measures_its_own_error(tiny_config):
    config = tiny_config(
        "paper.pretrain_steps=300", "paper.pretrain_learning_rate=0.02", "paper.schedule.batch_size=256"
    )
    model, batch = model_and_batch(config)
    model.encoder.prepare(simulator(config), np.random.default_rng(0))
    errors = np.sum((decoded(model, batch) - batch.channel.numpy()) ** 2, -1) / np.sum(batch.channel**2, -1)
    assert errors.mean() < 0.25
    assert float(model.channel_decoder.error) == pytest.approx(errors.mean(), rel=0.2)


@pytest.mark.parametrize(("snr_db", "factor"), [(18, 1), (55, 100)])
def test_fine_tuning_measures_the_amplitude_anew_only_for_channels_of_another_strength(tiny_config, snr_db, factor):
    config = tiny_config(f"system.snr_db={snr_db}")
    encoder, known = build_model(config).encoder, np.sqrt(10**1.5 / 2)
    encoder.features.amplitude.assign(known)
    encoder.adapt(simulator(config), np.random.default_rng(0))
    assert float(encoder.features.amplitude) == pytest.approx(factor * known, rel=0.05)
