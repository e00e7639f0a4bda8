"""The base station's two networks. Both read the code [batch, K, latents]; a belief is Ĥ itself."""

import keras
import tensorflow as tf

from tf_edn.config.paper import Paper
from tf_edn.models.paper.features import Features
from tf_edn.models.parts import Batch, BeamformerDecoder, Cell, ChannelDecoder
from tf_edn.ops.algebra import squared_norm
from tf_edn.ops.power import project


class DenseChannelDecoder(ChannelDecoder):
    """Dense layers with batch normalisation, shared by all users."""

    def __init__(self, settings: Paper, features: Features) -> None:
        super().__init__()
        self.features = features
        self.hidden = [keras.layers.Dense(units, use_bias=False) for units in settings.channel_units]
        self.norms = [keras.layers.BatchNormalization(momentum=0.9) for _ in settings.channel_units]
        self.last = keras.layers.Dense(features.width)

    def call(self, code: tf.Tensor, cell: Cell, training: bool = False) -> tf.Tensor:
        x = tf.reshape(code, [-1, code.shape[-1]])
        for layer, norm in zip(self.hidden, self.norms, strict=True):
            x = tf.nn.leaky_relu(norm(layer(x), training=training))
        return self.features.to_rows(self.last(x), code) * (self.features.amplitude * cell.served[:, :, None, None])

    def channel(self, belief: tf.Tensor) -> tf.Tensor:
        return belief

    def loss_on(self, belief: tf.Tensor, batch: Batch) -> tf.Tensor:
        """The paper's squared error, as a share of the served users' channel energy: the NMSE."""
        channel = batch.channel * batch.served[:, :, None, None]
        return tf.math.divide_no_nan(squared_norm(belief - channel, axes=4), squared_norm(channel, axes=4))


class DenseBeamformerDecoder(BeamformerDecoder):
    """Dense layers with LeakyReLU and dropout, from all users' codes to W₀ at full power."""

    def __init__(self, settings: Paper, users: int, features: Features) -> None:
        super().__init__()
        self.settings, self.users, self.features = settings, users, features
        self.hidden = [keras.layers.Dense(units) for units in settings.beamformer_units]
        self.last = keras.layers.Dense(users * features.width)

    def call(self, code: tf.Tensor, belief: tf.Tensor, cell: Cell, seed: tf.Tensor | None = None) -> tf.Tensor:
        x = tf.reshape(code * cell.served[:, :, None], [-1, self.users * code.shape[-1]])
        for depth, layer in enumerate(self.hidden):
            x = tf.nn.leaky_relu(layer(x), self.settings.negative_slope)
            if seed is not None and self.settings.dropout:
                layer_seed = tf.random.experimental.stateless_fold_in(seed, depth)
                x = tf.nn.experimental.stateless_dropout(x, self.settings.dropout, layer_seed)
        return project(self.features.to_rows(self.last(x), code) * cell.served[:, :, None, None], cell.analog)
