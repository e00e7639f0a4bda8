"""The narrowband channel decoder: a denoised channel, and how its error spreads over the beams."""

import math

import keras
import numpy as np
import tensorflow as tf

from tf_edn.config.schema import Config
from tf_edn.models.codecs.base import BeliefDecoder
from tf_edn.models.codecs.narrowband.codebook import Code, direction
from tf_edn.models.parts import Cell
from tf_edn.models.station.belief import Belief, make_belief
from tf_edn.ops.algebra import adjoint, embed, join, multiply, size, split, squared_norm
from tf_edn.ops.dense import Dense

# Before training, the error is this much like the report's own spectrum, like its root, and flat.
_FIRST_MIX = (0.3, 0.4, 0.3)
_FIRST_BLUR_BEAMS = 2.0
_RAMPS = 17
_WIDEST_RAMP_SIGMAS = 2.8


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


class FocusPrior(keras.layers.Layer):
    """What the near-field analog matrix tells of a user's channel.

    Column k of A is focused on user k, so its effective channel is a_kᴴA up to a gain. If the position was
    wrong, a_k is off by a phase ramp. The report says which of a few ramps is likely.
    """

    def __init__(self, config: Config) -> None:
        super().__init__()
        near, antennas = config.channel.near_field, config.system.array.antennas
        # A wrong distance bends the phase front, and the best straight fit to that bend is a ramp too.
        tilt = near.distance_error * antennas * near.wavelength / (4 * near.distance_mean**2)
        spread = float(np.hypot(near.angle_error, tilt))
        sigmas = np.linspace(-_WIDEST_RAMP_SIGMAS, _WIDEST_RAMP_SIGMAS, _RAMPS) if spread else np.zeros(1)
        self.phases = np.array(np.pi * spread * np.outer(sigmas, np.arange(antennas)), np.float32)
        self.log_prior = self.add_weight(shape=(len(sigmas), 1), initializer="zeros")
        self.log_prior.assign(-(sigmas[:, None] ** 2) / 2)
        # The logarithms of the likelihood's sharpness and of the weights of the report, its error and the doubt.
        first = [1.5, -2.0, -2.0, 0.0] if spread else [0.0, -7.0, -7.0, 0.0]
        self.weigh = keras.layers.Dense(
            4, kernel_initializer="zeros", bias_initializer=keras.initializers.Constant(first)
        )

    def call(
        self, unit: tf.Tensor, level: tf.Tensor, features: tf.Tensor, analog: tf.Tensor
    ) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
        """From the reported direction `unit` [batch, K, 2N]: a better one, the share of the report's error that
        is left [batch, K, 1], and the variance [batch, K, N] that comes from not knowing the ramp."""
        users, ramps = size(unit, 1), len(self.phases)
        aimed = multiply(adjoint(analog)[:, :users, None], join(np.cos(self.phases), np.sin(self.phases)))
        options = tf.matmul(tf.reshape(aimed, [-1, users * ramps, aimed.shape[-1]]), embed(analog))
        options = tf.reshape(options, [-1, users, ramps, unit.shape[-1]])
        options *= tf.math.rsqrt(squared_norm(options, keepdims=True) + 1e-12)

        sharpness, report_weight, kept, doubt_weight = tf.split(tf.exp(self.weigh(features)), 4, axis=2)
        overlap = tf.matmul(options, embed(unit[:, :, None]), transpose_b=True) * np.array([1, -1], np.float32)
        evidence = squared_norm(overlap, keepdims=True) * (sharpness * tf.exp(-level[..., 1:]))[..., None]
        likely = tf.nn.softmax(evidence + self.log_prior, axis=2)
        fitted = multiply(options, overlap)
        mean = tf.reduce_sum(likely * fitted, axis=2)
        real, imaginary = split(tf.reduce_sum(likely * tf.square(fitted - mean[:, :, None]), axis=2))
        return (mean + report_weight * unit) / (1 + report_weight), kept, doubt_weight * (real + imaginary)
