"""The structured channel decoder: a denoised channel, and how its error spreads over the beams."""

import math

import keras
import numpy as np
import tensorflow as tf

from tf_edn.config.schema import Config
from tf_edn.models.parts import Batch, Cell, ChannelDecoder
from tf_edn.models.structured.belief import Belief, make_belief
from tf_edn.models.structured.code import Code, direction
from tf_edn.models.structured.focus import FocusPrior
from tf_edn.ops.algebra import size, split, squared_norm
from tf_edn.ops.alignment import aligned_squared_error
from tf_edn.ops.dense import Dense

# Before training, the error is this much like the report's own spectrum, like its root, and flat.
_FIRST_MIX = (0.3, 0.4, 0.3)
_FIRST_BLUR_BEAMS = 2.0


class BeliefDecoder(ChannelDecoder):
    """What the narrowband and the wideband decoder share, once they have made a belief."""

    user_antennas: int
    output_gain: Dense

    def channel(self, belief: Belief) -> tf.Tensor:
        """The rate may favour a biased gain, so Ĥ gets a correction of its own, which the precoder never sees."""
        rows, features = tf.stop_gradient(belief.rows), tf.stop_gradient(belief.features)
        layers = rows.shape[2]
        rows *= tf.reshape(tf.exp(self.log_gain(features)), [-1, size(rows, 1), layers, 1])
        missing = self.user_antennas - layers
        return tf.pad(rows, [[0, 0], [0, 0], [0, missing], [0, 0]]) if missing else rows

    def log_gain(self, features: tf.Tensor) -> tf.Tensor:
        """[batch, S, 1], for each stream."""
        return self.output_gain(features)

    def loss_on(self, belief: Belief, batch: Batch) -> tf.Tensor:
        """The NMSE of the served users' channels, each aligned in phase."""
        error = aligned_squared_error(self.channel(belief), batch.channel)
        energy = squared_norm(batch.channel, axes=2)
        return tf.math.divide_no_nan(tf.reduce_sum(error * batch.served), tf.reduce_sum(energy * batch.served))


class StructuredChannelDecoder(BeliefDecoder):
    def __init__(self, config: Config, most_stages: int) -> None:
        super().__init__(name="channel_decoder")
        system, hidden = config.system, config.structured.hidden
        self.user_antennas, self.ports, self.hybrid = system.user_antennas, system.ports, system.hybrid
        self.typical_level = np.array([math.log(system.ports * 10 ** (system.snr_db / 10)), -2], np.float32)
        self.read_stages = self.add_weight(shape=(most_stages, hidden), initializer=_small_normal())
        self.read_level = self.add_weight(shape=(2, hidden), initializer=_small_normal())
        self.shrink = self.add_weight(shape=(hidden, most_stages), initializer="zeros")
        self.adjust = Dense(4, kernel_initializer="zeros")
        self.log_blur = self.add_weight(shape=(2 * self.ports + 1, self.ports), initializer="zeros")
        self.log_blur.assign(np.log(_first_blur(self.ports)))
        self.focus = FocusPrior(config) if system.beamforming == "near-hybrid" else None
        self.output_gain = Dense(1, kernel_initializer="zeros")
        self.built = True

    def call(self, code: Code, cell: Cell, training: bool = False) -> Belief:
        users, layers, stages = size(code.sent, 1), code.sent.shape[2], code.atoms.shape[2]
        active = tf.reshape(code.sent * tf.expand_dims(cell.served, 2), [-1, users * layers, 1])
        squares = tf.reshape(code.coefficients * code.coefficients, [-1, users * layers, 2 * stages])
        # The sizes ln|q| + 2 and the level are centred by a bias, which an exported graph holds as a constant.
        read_stages = self.read_stages[:stages]
        inputs = tf.concat([tf.math.log(tf.add(*split(squares)) + 1e-4), code.level], axis=2)
        kernel = tf.concat([read_stages / 2, self.read_level], axis=0)
        bias = 2 * tf.reduce_sum(read_stages, axis=0) - tf.matmul(self.typical_level[None], self.read_level)
        features = tf.tanh(tf.matmul(inputs, kernel) + bias + code.embedding)
        # Late stages of a weak user describe its estimation noise, so each stage is trusted by degree.
        trust = 2 * tf.sigmoid(tf.matmul(features, self.shrink[:, :stages]))
        on_aperture = direction(code, code.coefficients * trust[:, :, None])
        unit = tf.matmul(on_aperture, code.beams, transpose_b=True)

        # The level gives the amplitude and the error's power, and the network corrects them.
        from_level = np.array([[0.5, 1, 1, 1], [0, 1, 1, 1]], np.float32)
        scales = tf.exp(tf.matmul(code.level, from_level) + self.adjust(features)) * active
        amplitude, *mix = tf.split(scales, 4, axis=2)
        real, imaginary = split(unit * unit)
        spectrum = real + imaginary
        shapes = tf.concat([spectrum * mix[0], tf.sqrt(spectrum + 1e-8) * mix[1], mix[2]], axis=2)
        variance = tf.matmul(shapes, tf.exp(self.log_blur))
        if self.focus is not None:
            unit, kept, doubt = self.focus(unit, code.level, features, cell.analog)
            variance = variance * kept + doubt * amplitude * amplitude

        mean = unit * amplitude
        if self.hybrid:
            return make_belief(mean, variance, features, active, cell, layers, to_ports=None)
        return make_belief(mean, variance, features, active, cell, layers, code.beams, on_aperture * amplitude)


def _small_normal() -> keras.Initializer:
    return keras.initializers.RandomNormal(stddev=0.2)


def _first_blur(ports: int) -> np.ndarray:
    """[2N + 1, N]: how the spectrum, its root and a constant spread into each beam's error."""
    distance = np.abs(np.arange(ports) - np.arange(ports)[:, None])
    blur = np.exp(-np.minimum(distance, ports - distance) / _FIRST_BLUR_BEAMS) + 1e-2
    blur /= blur.sum(axis=1, keepdims=True)
    own, root, flat = _FIRST_MIX
    return np.concatenate([own * blur, root * blur * 2 / np.sqrt(ports), np.full((1, ports), flat / ports)])
