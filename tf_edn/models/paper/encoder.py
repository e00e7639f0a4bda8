"""The shared encoder, its uniform quantiser, and the feedback link that training simulates."""

from typing import NamedTuple

import keras
import numpy as np
import tensorflow as tf

from tf_edn.channels.drops import ChannelSource
from tf_edn.channels.observe import observe
from tf_edn.config.schema import Config
from tf_edn.feedback.layout import EntropyLayout
from tf_edn.models.paper.features import Features
from tf_edn.models.parts import Batch, Encoder
from tf_edn.ops.algebra import pack, size

# How many users' channels the amplitude and the entropy tables are measured on.
_SAMPLE_USERS = 8192


class Link(NamedTuple):
    """What happens to each latent on its way, all [batch, K, latents]."""

    intact: tf.Tensor  # 0 where bit errors have destroyed it
    error: tf.Tensor  # what is added: the Gaussian error, and the value that arrives for a destroyed one


class DenseEncoder(Encoder):
    """z = tanh(dense layers with LeakyReLU), in cells of equal width on [-1, 1]. The code is the cells' centres."""

    def __init__(self, config: Config, features: Features) -> None:
        super().__init__()
        self.system, self.settings, self.features = config.system, config.paper, features
        # A CRC turns a damaged report into a lost one, which the batch's `served` flags carry.
        self.bit_error_rate = 0.0 if config.feedback.crc else config.feedback.bit_error_rate
        self.latents = config.paper.latent_size * config.system.user_antennas
        self.levels = 2**config.paper.latent_bits
        self.hidden = [keras.layers.Dense(units) for units in config.paper.encoder_units]
        self.last = keras.layers.Dense(self.latents, "tanh")
        self.counts = self.add_weight((self.latents, self.levels), "ones", trainable=False, name="counts")

    def prepare(self, source: ChannelSource, rng: np.random.Generator) -> None:
        self.features.amplitude.assign(np.sqrt(np.mean(np.square(self._sample(source, rng), dtype=np.float64))))

    def calibrate(self, source: ChannelSource, rng: np.random.Generator) -> None:
        indices = self.quantise(tf.constant(self._sample(source, rng)), 0).numpy()
        # One more than was seen, so that every index can be coded.
        self.counts.assign(1 + np.stack([np.bincount(column, minlength=self.levels) for column in indices.T]))

    def layout(self) -> EntropyLayout:
        return EntropyLayout(tuple(map(tuple, self.counts.numpy().astype(int).tolist())))

    def quantise(self, estimate: tf.Tensor, budget: int) -> tf.Tensor:
        return tf.cast(self._cell(self._latent(estimate)), tf.int32)

    def dequantise(self, indices: tf.Tensor, budget: tf.Tensor) -> tf.Tensor:
        return self._centre(tf.cast(indices, tf.float32))

    def draw_link(self, batch: Batch) -> Link:
        shape = [size(batch.estimate, 0), size(batch.estimate, 1), self.latents]
        noise_seed, flip_seed, junk_seed = tf.unstack(tf.random.experimental.stateless_split(batch.seed, 3))
        intact, error = tf.ones(shape), tf.zeros(shape)
        if self.settings.feedback_error:
            error = tf.random.stateless_normal(shape, noise_seed, stddev=self.settings.feedback_error**0.5)
        if self.bit_error_rate:
            # An entropy decoder loses its place at the first wrong bit, and reads junk from there on.
            unharmed = (1 - self.bit_error_rate) ** self.settings.latent_bits
            intact = tf.math.cumprod(tf.cast(tf.random.stateless_uniform(shape, flip_seed) < unharmed, tf.float32), -1)
            error += (1 - intact) * self._centre(self._cell(tf.random.stateless_uniform(shape, junk_seed, -1, 1)))
        return Link(intact, error)

    def call(self, batch: Batch, link: Link) -> tf.Tensor:
        latent = tf.reshape(self._latent(batch.estimate), tf.shape(link.error))
        quantised = latent + tf.stop_gradient(self._centre(self._cell(latent)) - latent)
        return quantised * link.intact + link.error

    def _latent(self, estimate: tf.Tensor) -> tf.Tensor:
        x = self.features.from_channel(estimate)
        for layer in self.hidden:
            x = tf.nn.leaky_relu(layer(x), self.settings.negative_slope)
        return self.last(x)

    def _cell(self, latent: tf.Tensor) -> tf.Tensor:
        return tf.clip_by_value(tf.floor((latent + 1) * (self.levels / 2)), 0, self.levels - 1)

    def _centre(self, cell: tf.Tensor) -> tf.Tensor:
        return (2 * cell + 1) / self.levels - 1

    def _sample(self, source: ChannelSource, rng: np.random.Generator) -> np.ndarray:
        """Estimates [users, M, 2N] at the system's SNR."""
        drops = source.draw(rng, -(-_SAMPLE_USERS // self.system.users))
        _, estimate = observe(drops.channel, self.system.snr_db, self.system.estimation_error, rng)
        return pack(estimate.reshape(-1, *estimate.shape[2:]))
