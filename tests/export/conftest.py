"""A wideband architecture that schedules, simple enough for a test to work out its results.

Each subband's report names the nearest of 64 atoms. The precoder is the matched filter, with each user's power in
proportion to its weight. It holds a loop, a branch and a batched product, as a real architecture may.
"""

import numpy as np
import pytest
import tensorflow as tf

from tf_edn.config import load_config
from tf_edn.data import ChannelSet
from tf_edn.export import export_bundle
from tf_edn.feedback.layout import FixedLayout
from tf_edn.models import parts
from tf_edn.models.edn import EDN
from tf_edn.ops.algebra import split, squared_norm
from tf_edn.ops.rate import user_rates

SAMPLES, SUBBANDS, RX, TX = 6, 3, 2, 8
ATOMS = np.random.default_rng(0).standard_normal((64, RX * 2 * TX), np.float32)


class Encoder(parts.Encoder):
    def __init__(self):
        super().__init__(name="encoder")
        self.atoms = self.add_weight(name="atoms", shape=ATOMS.shape, initializer="zeros")
        self.atoms.assign(ATOMS)

    def layout(self):
        return FixedLayout(((6,) * SUBBANDS,), 0)

    def quantise(self, estimate, budget):
        samples = tf.reshape(estimate, [-1, SAMPLES // SUBBANDS, ATOMS.shape[1]])
        power = tf.transpose(squared_norm(samples, keepdims=True), [0, 2, 1])
        mean = tf.matmul(power / tf.reduce_sum(power, axis=2, keepdims=True), samples)[:, 0]
        best = tf.argmax(tf.matmul(mean, self.atoms, transpose_b=True), axis=1, output_type=tf.int32)
        return tf.reshape(best, [-1, SUBBANDS])

    def dequantise(self, indices, budget):
        return tf.gather(self.atoms, tf.transpose(indices, [0, 2, 1]))


class ChannelDecoder(parts.ChannelDecoder):
    def call(self, code, cell, training=False):
        return tf.reshape(code, [-1, tf.shape(code)[2], RX, 2 * TX]) * cell.served[..., None, None]

    def channel(self, belief):
        return belief


class BeamformerDecoder(parts.BeamformerDecoder):
    def call(self, code, belief, cell, seed=None):
        return belief if cell.weights is None else belief * tf.sqrt(cell.weights)[..., None, None]


class Ascent(parts.Ascent):
    train_steps = inference_steps = 0

    def call(self, start, belief, cell, steps):
        users = tf.shape(start)[1]

        def add_user(user, total):
            return user + 1, total + squared_norm(tf.gather(start, user, axis=1), axes=2)

        first = (0, tf.zeros_like(start[:, 0, 0, 0]))
        total = tf.cond(
            users > 4,
            lambda: tf.while_loop(lambda user, _: user < users, add_user, first)[1],
            lambda: squared_norm(start, axes=3),
        )
        if cell.per_antenna:
            total = TX * tf.reduce_max(sum(split(tf.reduce_sum(start * start, axis=[1, 2]))), axis=1)
        return start * tf.math.rsqrt(tf.reshape(total, [-1, 1, 1, 1]) + 1e-20)

    def expected_rates(self, beams, belief, cell):
        return user_rates(belief, beams)


@pytest.fixture(scope="session")
def atoms():
    """complex [64, M, N]."""
    real, imaginary = np.split(ATOMS.reshape(-1, RX, 2 * TX), 2, axis=-1)
    return real + 1j * imaginary


@pytest.fixture(scope="session")
def wideband_bundle(tmp_path_factory, tiny_yaml):
    """Its path holds everything that a pattern would misread."""
    band = {"samples": SAMPLES, "subbands": SUBBANDS}
    config = load_config(tiny_yaml, {"architecture": "structured", "system.user_antennas": RX, "system.band": band})
    pieces = (Encoder(), ChannelDecoder(), BeamformerDecoder(), Ascent())
    model = EDN(parts.Parts(*pieces, True, False, None, subbands=SUBBANDS, schedules=True), config)
    folder = tmp_path_factory.mktemp("wideband") / "site [1] *? é" / "bundle [a-z]"
    export_bundle(model, config, ChannelSet.open(config), folder)
    return folder
