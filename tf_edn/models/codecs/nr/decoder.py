"""The NR channel decoder. It reads each report once, into a state from which every later slot's belief is made."""

import math
import operator
from typing import NamedTuple

import keras
import numpy as np
import tensorflow as tf

from tf_edn.config import Config
from tf_edn.models.codecs.base import BeliefDecoder
from tf_edn.models.codecs.nr.encoder import Code
from tf_edn.models.codecs.nr.frame import SUBBANDS, Frame
from tf_edn.models.codecs.nr.pairs import TINY, principal
from tf_edn.models.codecs.subbands import FIRST_MIX, as_streams, first_blur
from tf_edn.models.parts import Cell
from tf_edn.models.station.belief import Belief, make_belief
from tf_edn.models.station.tilt import tilted
from tf_edn.ops.algebra import size, split, squared_norm
from tf_edn.ops.dense import Dense

_LOG_ERROR = -2  # among the features


class State(NamedTuple):
    """What one report tells, in DFT beamspace. Layers beyond its rank are zero."""

    mean: tf.Tensor  # [reports, S, L, 2N]: Ĥ
    variance: tf.Tensor  # [reports, S, L, N]: the power of its error in each beam
    features: tf.Tensor  # [reports, S, L, hidden + 3]: the last three are `Code.level`, centred
    active: tf.Tensor  # [reports, 1, L, 1]
    drift: tf.Tensor  # [reports, 1, 1, N]: how the power that leaves Ĥ with time spreads over the beams. It sums to 1


class NrChannelDecoder(BeliefDecoder):
    def __init__(self, config: Config, frame: Frame) -> None:
        super().__init__(name="channel_decoder")
        system, self.hidden = config.system, config.structured.hidden
        assert config.structured.nr is not None
        self.frame, self.user_antennas, self.error_tilt = frame, system.user_antennas, config.structured.nr.error_tilt
        self.usual_level = np.array([math.log(30 * system.user_antennas * system.ports), -1.5, 0.5], np.float32)
        small = keras.initializers.RandomNormal(stddev=0.2)
        self.read_report = Dense(frame.layers * self.hidden, kernel_initializer=small)
        self.read_subband = Dense(frame.layers * self.hidden, use_bias=False, kernel_initializer=small)
        self.adjust = Dense(2 + len(FIRST_MIX), kernel_initializer="zeros")
        self.log_blur = self.add_weight(shape=(3 * frame.ports + 1, frame.ports), initializer="zeros")
        self.log_blur.assign(np.log(first_blur(frame.shape)))
        self.log_drift = self.add_weight(shape=(len(FIRST_MIX) - 1,), initializer="zeros")

    def call(self, code: Code, cell: Cell, training: bool = False) -> Belief:
        state = self.state(code)
        mean, variance, features = (tf.gather(part, code.wanted, axis=1) for part in state[:3])
        return self.belief(State(mean, variance, features, state.active, state.drift), cell, training)

    def state(self, code: Code) -> State:
        frame, layers, share = self.frame, self.frame.layers, code.subbands.share[..., None]

        def over_band(values: tf.Tensor) -> tf.Tensor:
            return tf.reduce_sum(values * share, axis=1, keepdims=True)

        rows, energy = principal(tf.reshape(code.rows, [-1, layers, 2 * frame.ports]))
        active = tf.cast(code.weights > 0, tf.float32)[:, None, :, None]
        unit = tf.reshape(tf.matmul(tf.reshape(rows, [-1, 2 * frame.ports]), frame.to_ports.T), tf.shape(code.rows))
        energy = tf.reshape(energy, [-1, SUBBANDS, layers, 1]) * active + 1e-3
        usual = over_band(energy)

        # A subband that the report leaves weak is one that it knows little of.
        band_figures = tf.tile(code.subbands.figures, [size(code.level, 0), 1])
        shares = tf.reshape(tf.math.log(usual / usual[:, :, :1]) / 2, [-1, layers])
        level = (code.level - self.usual_level) * np.array([0.4, 1, 1], np.float32)
        report = self.read_report(tf.concat([level, band_figures, code.weights, shares, code.memory], axis=1))
        hidden = self.read_subband(tf.reshape(tf.math.log(energy / usual), [-1, SUBBANDS, layers])) + report[:, None]
        features = tf.reshape(tf.tanh(hidden), [-1, SUBBANDS, layers, self.hidden])
        features = tf.concat([features, tf.tile(level[:, None, None], [1, SUBBANDS, layers, 1])], axis=3)
        fading, log_ratio, log_mix = tf.split(self.adjust(features), [1, 1, len(FIRST_MIX)], axis=3)

        # The target's rows were w √σ v, so their energies tell σ over the first layer's.
        weights = code.weights[:, None, :, None]
        ratio = tf.sigmoid(tf.math.log(energy / (energy[:, :, :1] * (weights * weights + 0.05))) + 1 + log_ratio)
        first = np.eye(layers, 1, dtype=np.float32)
        ratio = (first + (1 - first) * ratio) * active
        log_gain, log_error, _ = tf.split(code.level[:, None, None], 3, axis=3)
        fading = fading[:, :, :1]
        mean = unit * (tf.exp(log_gain / 2 + fading - over_band(fading)) * ratio)

        spectrum = tf.add(*split(unit * unit))
        band = tf.reduce_sum(over_band(spectrum * energy), axis=2, keepdims=True) / tf.reduce_sum(
            usual, 2, keepdims=True
        )
        own_blur, band_blur, root_blur, flat = tf.split(tf.exp(self.log_blur), [frame.ports] * 3 + [1])
        common = [tf.matmul(band, band_blur), tf.matmul(tf.sqrt(band + TINY), root_blur), flat]
        mix = tf.split(tf.exp(log_gain + log_error + log_mix) * ratio, len(FIRST_MIX), axis=3)
        variance = sum(map(operator.mul, common, mix[1:]), tf.matmul(spectrum, own_blur) * mix[0])
        drift = sum(map(operator.mul, common, tf.unstack(tf.exp(self.log_drift))))
        drift /= tf.reduce_sum(drift, axis=3, keepdims=True)
        return State(*(part[:, :, : self.frame.most_layers] for part in (mean, variance, features, active, drift)))

    def belief(self, state: State, cell: Cell, training: bool = False) -> Belief:
        """From the `state` of each of batch * K reports in S subbands, for a `cell` of batch * S rows.

        With a staleness e, Ĥ keeps 1 - e of its power and the rest becomes error, so that precoding fades toward the
        user's long-term spectrum. In `training` the weights are not tilted, or the networks would learn to undo it.
        """
        users, subbands, layers = size(cell.served, 1), size(state.mean, 1), self.frame.most_layers

        def by_stream(values: tf.Tensor) -> tf.Tensor:
            return tf.reshape(tf.tile(values[..., None], [1, 1, layers]), [-1, users * layers, 1])

        mean, variance = as_streams(state.mean, users), as_streams(state.variance, users)
        if cell.staleness is not None:
            staleness = by_stream(cell.staleness)
            variance += staleness * as_streams(squared_norm(state.mean, keepdims=True) * state.drift, users)
            mean *= tf.sqrt(1 - staleness)
        active = by_stream(cell.served) * as_streams(tf.tile(state.active, [1, subbands, 1, 1]), users)
        features = as_streams(state.features, users)
        if cell.weights is not None and not training:
            weights = cell.weights * active[:, ::layers, 0]
            cell = cell._replace(weights=tilted(weights, features[:, ::layers, _LOG_ERROR], self.error_tilt))
        return make_belief(mean * active, variance * active, features, active, cell, layers, self.frame.to_ports)

    def log_gain(self, features: tf.Tensor) -> tf.Tensor:
        """None: the report gives the gain, and the network moves it only between subbands."""
        return tf.zeros_like(features[..., :1])
