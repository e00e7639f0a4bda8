"""The base station's two networks. Both read the code [batch, K, latents]."""

import keras
import numpy as np
import tensorflow as tf

from tf_edn.config.paper import Paper
from tf_edn.models.paper.ascent import TINY
from tf_edn.models.paper.belief import Belief
from tf_edn.models.paper.features import Features
from tf_edn.models.paper.gain import gain_of
from tf_edn.models.paper.layers import dense
from tf_edn.models.parts import Batch, BeamformerDecoder, Cell, ChannelDecoder
from tf_edn.ops.algebra import squared_norm
from tf_edn.ops.power import project

_MOMENTUM = 0.9


class DenseChannelDecoder(ChannelDecoder):
    """Dense layers with batch normalisation, shared by all users."""

    def __init__(self, settings: Paper, features: Features, rng: np.random.Generator) -> None:
        super().__init__()
        self.features, self.settings = features, settings
        self.hidden = [dense(units, rng, use_bias=False) for units in settings.channel_units]
        self.norms = [keras.layers.BatchNormalization(momentum=_MOMENTUM) for _ in settings.channel_units]
        self.last = dense(features.width, rng)
        # The running mean of the NMSE.
        self.error = None
        if settings.error_weight:
            self.error = self.add_weight((), "zeros", trainable=False, aggregation="mean", name="error")

    def call(self, code: tf.Tensor, cell: Cell, training: bool = False) -> Belief:
        x = tf.reshape(code, [-1, code.shape[-1]])
        gain = None
        if self.settings.separate_gain:
            gain, x = gain_of(x[:, :1]), x[:, 1:]
        for layer, norm in zip(self.hidden, self.norms, strict=True):
            x = tf.nn.leaky_relu(norm(layer(x), training=training))
        x = self.last(x) if gain is None else self.last(x) * gain
        channel = self.features.to_rows(x, code) * (self.features.amplitude * cell.served[:, :, None, None])
        if self.error is None:
            return Belief(channel)
        # A least-squares estimate keeps 1 - NMSE of the channel's energy.
        return Belief(channel, self.settings.error_weight * self.error / tf.maximum(1 - self.error, 0.1))

    def channel(self, belief: Belief) -> tf.Tensor:
        return belief.channel

    def loss_on(self, belief: Belief, batch: Batch) -> tf.Tensor:
        """The paper's squared error, as a share of the served users' channel energy: the NMSE."""
        channel = batch.channel * batch.served[:, :, None, None]
        errors, energies = squared_norm(belief.channel - channel, axes=2), squared_norm(channel, axes=2)
        if self.settings.separate_gain:  # weak users count as much as strong ones
            scale = tf.maximum(energies, squared_norm(batch.estimate, axes=2))
            errors, energies = tf.math.divide_no_nan(errors, scale), tf.math.divide_no_nan(energies, scale)
        nmse = tf.math.divide_no_nan(tf.reduce_sum(errors), tf.reduce_sum(energies))
        if self.error is not None:
            self.error.assign(_MOMENTUM * self.error + (1 - _MOMENTUM) * tf.stop_gradient(nmse))
        return nmse


class DenseBeamformerDecoder(BeamformerDecoder):
    """Dense layers with LeakyReLU and dropout, from all users' codes to W₀ at full power.

    With `matched_start` they add to the matched filter, which layers of this width cannot learn for all users at once.
    """

    def __init__(self, settings: Paper, users: int, features: Features, rng: np.random.Generator) -> None:
        super().__init__()
        self.settings, self.users, self.features = settings, users, features
        self.hidden = [dense(units, rng) for units in settings.beamformer_units]
        self.last = dense(users * features.width, rng, scale=0 if settings.matched_start else settings.output_scale)

    def call(self, code: tf.Tensor, belief: Belief, cell: Cell, seed: tf.Tensor | None = None) -> tf.Tensor:
        x = tf.reshape(code * cell.served[:, :, None], [-1, self.users * code.shape[-1]])
        for depth, layer in enumerate(self.hidden):
            x = tf.nn.leaky_relu(layer(x), self.settings.negative_slope)
            if seed is not None and self.settings.dropout:
                layer_seed = tf.random.experimental.stateless_fold_in(seed, depth)
                x = tf.nn.experimental.stateless_dropout(x, self.settings.dropout, layer_seed)
        beams = self.features.to_rows(self.last(x), code)
        if self.settings.matched_start:
            # A gradient here would trade the decoded channel's accuracy for a better start.
            channel = tf.stop_gradient(belief.channel)
            beams += channel * tf.math.rsqrt(tf.reduce_mean(channel * channel, axis=[2, 3], keepdims=True) + TINY)
        return project(beams * cell.served[:, :, None, None], cell.analog)
