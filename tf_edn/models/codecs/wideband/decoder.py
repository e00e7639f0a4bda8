"""The wideband channel decoder: each subband's channel, and how its error spreads over the beams."""

import math

import keras
import numpy as np
import tensorflow as tf

from tf_edn.config.schema import Config
from tf_edn.models.codecs.base import BeliefDecoder
from tf_edn.models.codecs.subbands import FIRST_MIX, as_streams, first_blur
from tf_edn.models.codecs.wideband.context import weight_of
from tf_edn.models.codecs.wideband.encoder import Code
from tf_edn.models.codecs.wideband.frame import Frame
from tf_edn.models.codecs.wideband.layers import directions, second_gain
from tf_edn.models.parts import Cell
from tf_edn.models.station.belief import Belief, make_belief
from tf_edn.ops.algebra import size, split
from tf_edn.ops.dense import Dense


class WidebandChannelDecoder(BeliefDecoder):
    def __init__(self, config: Config, frame: Frame) -> None:
        super().__init__(name="channel_decoder")
        system, self.hidden = config.system, config.structured.hidden
        self.frame, self.user_antennas = frame, system.user_antennas
        self.typical_level = np.array([math.log(system.ports * 10 ** (system.snr_db / 10)), -2], np.float32)
        small, width = keras.initializers.RandomNormal(stddev=0.2), frame.layers * self.hidden
        self.read_report = self.add_weight(shape=(2 + frame.layers, width), initializer=small)
        self.read_subband = self.add_weight(shape=(frame.layers, width), initializer=small)
        self.budget_embedding = self.add_weight(shape=(len(config.feedback.budgets), width), initializer=small)
        self.subband_embedding = self.add_weight(shape=(frame.subbands, width), initializer="zeros")
        self.adjust = Dense(2 + len(FIRST_MIX), kernel_initializer="zeros")
        self.log_blur = weight_of(self, np.log(first_blur(frame.shape)))
        self.output_gain = Dense(1, kernel_initializer="zeros")
        self.built = True

    def call(self, code: Code, cell: Cell, training: bool = False) -> Belief:
        frame, users = self.frame, size(cell.served, 1)
        rows, energy = directions(code.layers, code.ramp, frame)
        features = self._features(code, energy)
        log_gain, log_share, log_mix = tf.split(self.adjust(features), [1, 1, len(FIRST_MIX)], axis=3)

        # The level gives the first layer's amplitude and its error's power, and the network corrects them.
        log_power, log_error = tf.split(code.level[:, None, None], 2, axis=3)
        amplitude = tf.exp(log_power / 2 + log_gain[:, :, :1])
        mix = tf.exp(log_power + log_error + log_mix)
        if frame.layers == 2:
            share = tf.sigmoid(tf.math.log(second_gain(energy, code.second_weight)) + 1 + log_share[:, :, 1:])
            share = tf.concat([tf.ones_like(share), share], axis=2)
            amplitude, mix = amplitude * share, mix * share

        unit = tf.matmul(rows, frame.to_ports, transpose_b=True)
        spectrum = tf.add(*split(unit * unit))
        band = tf.reduce_sum(spectrum * energy, [1, 2], keepdims=True) / tf.reduce_sum(energy, [1, 2], keepdims=True)
        own, common, root, flat = tf.split(mix, len(FIRST_MIX), axis=3)
        shapes = tf.concat([spectrum * own, band * common, tf.sqrt(band + 1e-8) * root, flat], axis=3)
        variance = tf.matmul(shapes, tf.exp(self.log_blur))

        active = tf.reshape(tf.tile(cell.served[..., None], [1, 1, frame.layers]), [-1, users * frame.layers, 1])
        mean, variance = (as_streams(part, users) * active for part in (unit * amplitude, variance))
        return make_belief(mean, variance, as_streams(features, users), active, cell, frame.layers, frame.to_ports)

    def log_gain(self, features: tf.Tensor) -> tf.Tensor:
        """One for all of a user's layers, so that the first stays the stronger."""
        gains = tf.reshape(self.output_gain(features), [-1, self.frame.layers])
        return tf.matmul(gains, np.full((self.frame.layers,) * 2, 1 / self.frame.layers, np.float32))

    def _features(self, code: Code, energy: tf.Tensor) -> tf.Tensor:
        """[reports, S, L, hidden]. A subband that the report leaves weak is one that it knows little of."""
        frame = self.frame
        energy = tf.reshape(energy, [-1, frame.subbands, frame.layers])
        mean = tf.reduce_mean(energy, axis=1, keepdims=True)
        shares = tf.math.log(mean / tf.reduce_sum(mean, axis=2, keepdims=True)) / 2
        report = tf.matmul(tf.concat([(code.level - self.typical_level)[:, None], shares], axis=2), self.read_report)
        report += tf.gather(self.budget_embedding, code.budget[:, None])
        hidden = tf.tanh(tf.matmul(tf.math.log(energy / mean), self.read_subband) + self.subband_embedding + report)
        return tf.reshape(hidden, [-1, frame.subbands, frame.layers, self.hidden])
