"""The shared encoder, its uniform quantiser, and the feedback link that training simulates."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from tf_edn.channels.drops import ChannelSource
from tf_edn.config.schema import Config
from tf_edn.feedback.layout import EntropyLayout
from tf_edn.models.paper import gain
from tf_edn.models.paper.features import Features
from tf_edn.models.paper.layers import dense
from tf_edn.models.paper.pretraining import draw_channels
from tf_edn.models.parts import Batch, Encoder
from tf_edn.ops.algebra import size

# How many users' channels the amplitude and the entropy tables are measured on.
_SAMPLE_USERS = 8192
# Fine-tuning keeps the amplitude that the networks know, unless the new channels' is off by this factor.
_AMPLITUDE_DRIFT = 2.0

Pretraining = Callable[[Encoder, ChannelSource, np.random.Generator], None]


class Link(NamedTuple):
    """What happens to each latent on its way, all [batch, K, latents]."""

    intact: tf.Tensor  # 0 where bit errors have destroyed it
    error: tf.Tensor  # what is added: the Gaussian error, and the value that arrives for a destroyed one


class DenseEncoder(Encoder):
    """z = tanh(dense layers with LeakyReLU), in cells of equal width on [-1, 1]. The code is the cells' centres.

    With `separate_gain`, the gain's latent goes in front. `pretrain` fits this encoder's first weights.
    """

    def __init__(self, config: Config, features: Features, rng: np.random.Generator, pretrain: Pretraining) -> None:
        super().__init__()
        self.config, self.settings, self.features, self.pretrain = config, config.paper, features, pretrain
        # A CRC turns a damaged report into a lost one, which the batch's `served` flags carry.
        self.bit_error_rate = 0.0 if config.feedback.crc else config.feedback.bit_error_rate
        learned, levels = config.paper.latent_size * config.system.user_antennas, 2**config.paper.latent_bits
        self.gains = int(config.paper.separate_gain)
        self.levels = np.array([gain.LEVELS] * self.gains + [levels] * learned, np.float32)
        self.hidden = [dense(units, rng) for units in config.paper.encoder_units]
        self.last = dense(learned, rng, alone=not self.hidden)
        self.counts = self.add_weight((learned, levels), "ones", trainable=False, name="counts")
        if self.gains:
            self.gain_counts = self.add_weight((1, gain.LEVELS), "ones", trainable=False, name="gain_counts")

    def prepare(self, source: ChannelSource, rng: np.random.Generator) -> None:
        self.features.amplitude.assign(self._amplitude(source, rng))
        self.pretrain(self, source, rng)

    def adapt(self, source: ChannelSource, rng: np.random.Generator) -> None:
        amplitude = self._amplitude(source, rng)
        if not 1 / _AMPLITUDE_DRIFT < amplitude / float(self.features.amplitude) < _AMPLITUDE_DRIFT:
            self.features.amplitude.assign(amplitude)

    def calibrate(self, source: ChannelSource, rng: np.random.Generator) -> None:
        # The gain's table must serve every SNR.
        indices = self.quantise(tf.constant(self._sample(source, rng, over_range=bool(self.gains))), 0).numpy()
        # One more than was seen, so that every index can be coded.
        tables = [1 + np.bincount(column, minlength=int(n)) for column, n in zip(indices.T, self.levels, strict=True)]
        self.counts.assign(np.stack(tables[self.gains :]))
        if self.gains:
            self.gain_counts.assign(np.stack(tables[:1]))

    def layout(self) -> EntropyLayout:
        tables = [*(self.gain_counts.numpy() if self.gains else ()), *self.counts.numpy()]
        return EntropyLayout(tuple(tuple(table.astype(int).tolist()) for table in tables))

    def quantise(self, estimate: tf.Tensor, budget: int) -> tf.Tensor:
        return tf.cast(self._cell(self._latent(estimate)), tf.int32)

    def dequantise(self, indices: tf.Tensor, budget: tf.Tensor) -> tf.Tensor:
        return self._centre(tf.cast(indices, tf.float32))

    def draw_link(self, batch: Batch) -> Link:
        shape = [size(batch.estimate, 0), size(batch.estimate, 1), len(self.levels)]
        noise_seed, flip_seed, junk_seed = tf.unstack(tf.random.experimental.stateless_split(batch.seed, 3))
        intact, error = tf.ones(shape), tf.zeros(shape)
        if self.settings.feedback_error:
            error = tf.random.stateless_normal(shape, noise_seed, stddev=self.settings.feedback_error**0.5)
        if self.bit_error_rate:
            # An entropy decoder loses its place at the first wrong bit, and reads junk from there on.
            unharmed = (1 - self.bit_error_rate) ** np.log2(self.levels)
            intact = tf.math.cumprod(tf.cast(tf.random.stateless_uniform(shape, flip_seed) < unharmed, tf.float32), -1)
            error += (1 - intact) * self._centre(self._cell(tf.random.stateless_uniform(shape, junk_seed, -1, 1)))
        # No weight can make up for a wrong gain, and its error would swamp the loss.
        is_gain = (np.arange(len(self.levels)) < self.gains).astype(np.float32)
        return Link(tf.maximum(intact, is_gain), error * (1 - is_gain))

    def call(self, batch: Batch, link: Link) -> tf.Tensor:
        latent = tf.reshape(self._latent(batch.estimate), tf.shape(link.error))
        if not self.settings.as_written:
            latent += tf.stop_gradient(self._centre(self._cell(latent)) - latent)
        return latent * link.intact + link.error

    def _latent(self, estimate: tf.Tensor) -> tf.Tensor:
        x = self.features.from_channel(estimate)
        if self.gains:
            level, x = gain.split_gain(x)
        for layer in self.hidden:
            x = tf.nn.leaky_relu(layer(x), self.settings.negative_slope)
        x = tf.tanh(self.last(x))
        return tf.concat([level, x], axis=-1) if self.gains else x

    def _cell(self, latent: tf.Tensor) -> tf.Tensor:
        return tf.minimum(tf.maximum(tf.floor((latent + 1) * (self.levels / 2)), 0), self.levels - 1)

    def _centre(self, cell: tf.Tensor) -> tf.Tensor:
        return (2 * cell + 1) / self.levels - 1

    def _amplitude(self, source: ChannelSource, rng: np.random.Generator) -> float:
        return float(np.sqrt(np.mean(np.square(self._sample(source, rng), dtype=np.float64))))

    def _sample(self, source: ChannelSource, rng: np.random.Generator, over_range: bool = False) -> np.ndarray:
        """Estimates [users, M, 2N]."""
        drops = -(-_SAMPLE_USERS // self.config.system.users)
        estimate = draw_channels(self.config, source, rng, drops, over_range)[1]
        return estimate.reshape(-1, *estimate.shape[2:])
