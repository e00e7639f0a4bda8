import numpy as np
import pytest
import tensorflow as tf

from tf_edn.baselines.rate import power
from tf_edn.channels.simulate import simulator
from tf_edn.data.pipeline import draw_batch
from tf_edn.models.build import build_model
from tf_edn.models.parts import Cell
from tf_edn.ops.algebra import unpack


def model_and_batch(config):
    batch = draw_batch(config, simulator(config), "joint", 0)
    return build_model(config), tf.nest.map_structure(lambda x: x if x is None else tf.constant(x), batch)


def indices_of(model, batch):
    drops, users, *shape = batch.estimate.shape
    return tf.reshape(model.encode(tf.reshape(batch.estimate, [-1, *shape]), 0), [drops, users, -1])


def code_and_clean_code(config):
    model, batch = model_and_batch(config)
    code = model.encoder(batch, model.encoder.draw_link(batch))
    return code.numpy(), model.encoder.dequantise(indices_of(model, batch), None).numpy()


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
    # Junk is right by chance once in 16 times.
    expected = (1 - 0.98 ** (4 * np.arange(1, 9))) * 15 / 16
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
    tables = np.array(model.encoder.layout().frequencies)
    seen = np.mean(indices_of(model, batch).numpy()[..., None] == np.arange(tables.shape[1]), axis=(0, 1))
    assert tables.min() >= 1
    np.testing.assert_allclose(tables / tables.sum(1, keepdims=True), seen, atol=0.03)
