"""An architecture and a channel model from outside the package, as extending.md explains."""

from typing import Annotated

import keras
import numpy as np
import tensorflow as tf
from pydantic import Field

import tf_edn
from tf_edn import models
from tf_edn.channels.drops import Drops
from tf_edn.channels.observe import complex_normal
from tf_edn.config import ArchitectureSection, Config, Schedule, Section
from tf_edn.feedback.layout import FixedLayout
from tf_edn.ops.algebra import size, squared_norm
from tf_edn.ops.power import project


class Signs(ArchitectureSection):
    bits: Annotated[int, Field(ge=8, le=1024)] = 64
    hidden: Annotated[int, Field(ge=1)] = 64
    schedule: Schedule = Schedule(encoder_learning_rate=1e-2, decoder_learning_rate=1e-2)


class SignEncoder(models.Encoder):
    """A report is the signs of learned projections of the channel. The code is those signs, [batch, K, bits]."""

    def __init__(self, bits: int) -> None:
        super().__init__(name="encoder")
        self.bits, self.project = bits, keras.layers.Dense(bits, "tanh", use_bias=False)

    def layout(self):
        return FixedLayout(fields=((1,) * self.bits,), default=0)

    def quantise(self, estimate, budget):
        return tf.cast(self.soft_signs(estimate) > 0, tf.int32)

    def dequantise(self, indices, budget):
        return 2 * tf.cast(indices, tf.float32) - 1

    def call(self, batch, link):
        soft = tf.reshape(self.soft_signs(batch.estimate), [*batch.served.shape, self.bits])
        return soft + tf.stop_gradient(tf.sign(soft) - soft)

    def soft_signs(self, estimate):
        vectors = tf.reshape(estimate, [-1, estimate.shape[-2] * estimate.shape[-1]])
        return self.project(tf.math.l2_normalize(vectors, axis=-1))


class LinearChannelDecoder(models.ChannelDecoder):
    """The belief is Ĥ itself."""

    def __init__(self, user_antennas: int, ports: int) -> None:
        super().__init__(name="channel_decoder")
        self.rows, self.expand = (user_antennas, 2 * ports), keras.layers.Dense(user_antennas * 2 * ports)

    def call(self, code, cell, training=False):
        return tf.reshape(self.expand(code) * cell.served[..., None], [-1, size(code, 1), *self.rows])

    def channel(self, belief):
        return belief

    def loss_on(self, belief, batch):
        return tf.reduce_mean(squared_norm(belief - batch.channel, axes=2) * batch.served)


class CorrectedMatchedFilter(models.BeamformerDecoder):
    """Each user's beam is its Ĥ, corrected by a network that also sees the sum of all users' channels."""

    def __init__(self, hidden: int, ports: int) -> None:
        super().__init__(name="beamformer_decoder")
        self.read = keras.layers.Dense(hidden, "tanh")
        self.correct = keras.layers.Dense(2 * ports, kernel_initializer="zeros")

    def call(self, code, belief, cell, seed=None):
        others = tf.reduce_sum(belief, axis=1, keepdims=True) - belief
        return belief + self.correct(self.read(tf.concat([belief, others], axis=-1)))


class NoAscent(models.Ascent):
    train_steps = inference_steps = 0

    def call(self, start, belief, cell, steps):
        return project(start * cell.served[:, :, None, None], cell.analog)


@tf_edn.register_architecture("signs", Signs)
def build_parts(config: Config) -> models.Parts:
    settings, system = config.signs, config.system
    return models.Parts(
        encoder=SignEncoder(settings.bits),
        channel_decoder=LinearChannelDecoder(system.user_antennas, system.ports),
        beamformer_decoder=CorrectedMatchedFilter(settings.hidden, system.ports),
        ascent=NoAscent(name="ascent"),
        phase_blind=False,
        ascend_on_true_channel=False,
        users=None,
    )


class Correlated(Section):
    correlation: Annotated[float, Field(ge=0, lt=1)] = 0.5


@tf_edn.register_channel_model("rayleigh", Correlated)
class Rayleigh:
    """Rayleigh fading in which ports i and j have the correlation ρ^|i - j|."""

    def __init__(self, config: Config) -> None:
        self.shape = (config.system.users, *config.system.channel_shape)
        ports = np.arange(config.system.ports)
        covariance = config.channel.rayleigh.correlation ** np.abs(ports - ports[:, None])
        self.colour = np.linalg.cholesky(covariance).T.astype(np.float32)

    def draw(self, rng: np.random.Generator, count: int) -> Drops:
        return Drops(complex_normal(rng, (count, *self.shape)) @ self.colour)
