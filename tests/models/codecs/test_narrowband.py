import itertools

import numpy as np
import pytest
import tensorflow as tf
from hypothesis import given
from hypothesis import strategies as st

from tf_edn.channels.drops import Drops
from tf_edn.channels.observe import complex_normal
from tf_edn.channels.simulate import simulator
from tf_edn.config.structured import Codec
from tf_edn.models.codecs.narrowband.codebook import Codebook, LayerFields, direction, layer_fields, look_up
from tf_edn.models.codecs.narrowband.encoder import StructuredEncoder
from tf_edn.models.codecs.narrowband.search import extend, finish, start_paths
from tf_edn.models.codecs.singular import strongest_layers
from tf_edn.models.parts import Batch
from tf_edn.ops.algebra import pack, unpack


def cosine_squared(a, b):
    return np.abs((a * b.conj()).sum(-1)) ** 2 / (np.abs(a) ** 2).sum(-1) / (np.abs(b) ** 2).sum(-1)


def prepared(config, source):
    encoder = StructuredEncoder(config)
    encoder.prepare(source, np.random.default_rng(0))
    return encoder


@given(st.integers(8, 1024), st.integers(1, 10), st.integers(6, 14), st.integers(1, 7))
def test_a_plan_spends_exactly_its_bits(bits, anchor, stage, level):
    fields = layer_fields(bits, Codec(anchor_bits=anchor, stage_bits=stage, min_level_bits=level))
    widths = fields.widths(fields.stages)
    assert sum(widths) == bits
    assert min(widths) >= 1 and max(widths) <= 13


def test_the_layers_are_those_of_the_svd():
    rng = np.random.default_rng(0)
    left, _, right = np.linalg.svd(complex_normal(rng, (20, 4, 12)), full_matrices=False)
    channel = (left * [30, 10, 4, 1]) @ right
    layers = unpack(strongest_layers(tf.constant(pack(channel)), 3))
    np.testing.assert_allclose(np.linalg.norm(layers, axis=-1), np.tile([30, 10, 4], (20, 1)), rtol=1e-3)
    assert cosine_squared(layers, right[:, :3]).min() > 0.9999


def test_a_wide_search_finds_the_best_of_all_codes_and_the_decoder_rebuilds_it():
    rng = np.random.default_rng(1)
    book = Codebook(LayerFields(level=1, anchor=2, atoms=(2, 1), coefficients=(2, 2)), ports=6, hidden=2)
    for weight in (book.phases, book.atoms, book.coefficients):
        weight.assign(0.6 * rng.standard_normal(weight.shape))
    atoms = unpack(book.atoms.numpy())
    atoms /= np.linalg.norm(atoms, axis=1, keepdims=True)
    table = book.coefficients.numpy()
    values, steps = table[:, 0] + 1j * table[:, 1], table[:, 2]
    every = np.array(
        [
            np.exp(1j * book.phases.numpy()[anchor])
            * (6**-0.5 + values[q] * atoms[d] + np.exp(steps[q]) * values[4 + r] * atoms[4 + e])
            for anchor, d, q, e, r in itertools.product(range(4), range(4), range(4), range(2), range(4))
        ]
    )
    targets = complex_normal(rng, (10, 6))
    targets /= np.linalg.norm(targets, axis=1, keepdims=True)
    best = cosine_squared(targets[:, None], every).max(axis=1)

    paths = start_paths(pack(targets), book.anchors(), len(every))
    for stage in book.stages():
        paths = extend(paths, stage, len(every), len(every))
    choices, secant = finish(paths)
    np.testing.assert_allclose(1 / secant[:, 0], best, rtol=1e-4)
    indices = np.pad(choices.numpy()[:, [0, 1, 3, 2, 4]], [(0, 0), (1, 0)])
    code = look_up(tf.constant(indices[None]), tf.zeros([1, 10], tf.int32), [book], [1], tf.eye(12))
    np.testing.assert_allclose(cosine_squared(unpack(direction(code, code.coefficients))[0], targets), best, rtol=1e-4)


def test_an_array_of_unknown_geometry_is_learned_from_data(tiny_config):
    settings = ["architecture=structured", "system.array.antennas=16", "feedback.budgets=[24]"]
    source, wiring = simulator(tiny_config(*settings)), np.random.default_rng(0).permutation(16)

    class Rewired:
        def draw(self, rng, count):
            return Drops(source.draw(rng, count).channel[..., wiring])

    def fit(config, channels):
        encoder, channel = prepared(config, channels), channels.draw(np.random.default_rng(9), 100).channel
        indices = tf.reshape(encoder.quantise(pack(10 * channel.reshape(-1, 1, 16)), 0), [100, 3, -1])
        code = encoder.dequantise(indices, tf.zeros([100, 3], tf.int32))
        return cosine_squared(unpack(direction(code, code.coefficients)), channel[:, :, 0]).mean()

    known = fit(tiny_config(*settings), source)
    assert fit(tiny_config(*settings, "system.array.kind=unknown"), Rewired()) > known - 0.04 > 0.85


@pytest.mark.parametrize(("paths", "layers"), [(1, 1), (8, 2)])
def test_bits_go_to_a_second_layer_only_if_the_channels_have_one(tiny_config, paths, layers):
    config = tiny_config(
        "architecture=structured",
        "system.users=1",
        "system.user_antennas=2",
        f"channel.paths={paths}",
        "channel.path_angles=uniform",
        "feedback.budgets=[41]",
    )
    encoder = prepared(config, simulator(config))
    assert encoder.selection()[1] == [layers]
    assert sum(encoder.layout().fields[0]) == 41


def test_training_flips_bits_at_the_configured_rate(tiny_config):
    clean = StructuredEncoder(tiny_config("architecture=structured", "feedback.budgets=[24]"))
    noisy = StructuredEncoder(
        tiny_config("architecture=structured", "feedback.budgets=[24]", "feedback.bit_error_rate=0.1")
    )
    noisy.set_weights(clean.get_weights())
    estimate = tf.constant(pack(complex_normal(np.random.default_rng(0), (200, 3, 1, 8))))
    batch = Batch(estimate, estimate, estimate, tf.ones([200, 3]), tf.constant([1, 2]))
    sent, received = clean.draw_link(batch)[0].numpy(), noisy.draw_link(batch)[0].numpy()
    assert np.bitwise_count(sent ^ received).sum() / (600 * 24) == pytest.approx(0.1, abs=0.01)
    assert (received < 2 ** np.array(clean.layout().fields[0])).all()
