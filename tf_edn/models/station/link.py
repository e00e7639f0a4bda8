"""What a scheduler needs to choose a modulation and coding scheme: each user's rank, SINRs and rate."""

import math
from statistics import NormalDist
from typing import NamedTuple

import keras
import numpy as np
import tensorflow as tf

from tf_edn.models.parts import Cell, Part
from tf_edn.models.station.ascent import evaluate
from tf_edn.models.station.belief import Belief, in_beamspace
from tf_edn.ops.algebra import size, split, squared_norm, stack_users
from tf_edn.ops.dense import Dense
from tf_edn.ops.rate import layer_rates, user_rates

# A layer is sent if it has this share of the power over the band, or this many bit/s/Hz.
LEAST_POWER, LEAST_RATE = 0.005, 0.15
FIRST_LOG_SPREAD = -1.6
# A cell knows a user's staleness less well than training does, which adds this much spread for each unit of it.
STALENESS_SPREAD = 0.8
_HIDDEN = 16
# Errors count relative to the rate plus this, so that weak users' rates are as honest as strong ones'.
_SLIGHT_RATE = 0.5
_TRAINED_OUTAGES = (0.03, 0.1, 0.25)


class Link(NamedTuple):
    beams: tf.Tensor  # [batch * S, K, L, 2N], zero for the layers that are not sent
    sinr: tf.Tensor  # [batch, S, K, L]
    rates: tf.Tensor  # [batch, K]
    rank: tf.Tensor  # [batch, K]


class _Outlook(NamedTuple):
    sent: tf.Tensor  # [batch, 1, K, L]
    layer_rates: tf.Tensor  # [batch, S, K, L]: log2(1 + SINR) after a linear MMSE receiver
    rates: tf.Tensor  # [batch, K]: after a receiver that decodes a user's layers jointly
    spread: tf.Tensor  # [batch, K]: the standard deviation of the true rate's logarithm


class LinkAdaptation(Part):
    """Corrects the rate log2(1 + signal / interference) that the `Belief` expects of each stream.

    Mean powers miss that errors vary, and that a receiver's spare antennas cancel interference. A small network reads
    each stream's powers, report and staleness, and how few beams interfere with it. It gives a factor for the user's
    rate, one for the layer's SINR, and the spread σ of the true rate, which is taken as log-normal. The rate that the
    true one falls short of with probability p is then the mean times exp(σ Φ⁻¹(p) - σ² / 2).
    """

    def __init__(self) -> None:
        super().__init__(name="link")
        self.summarise = Dense(4, use_bias=False)
        self.read = Dense(_HIDDEN, "tanh", kernel_initializer=keras.initializers.RandomNormal(stddev=0.15))
        self.write = Dense(3, kernel_initializer="zeros")

    def call(
        self, beams: tf.Tensor, belief: Belief, cell: Cell, shares: tf.Tensor, quantile: tf.Tensor | None = None
    ) -> Link:
        """`shares` [S, 1] are those of the band's samples. `quantile` is Φ⁻¹(outage), and ±∞ or None for the mean."""
        outlook = self._look(beams, belief, cell, shares)
        margin = tf.ones_like(outlook.rates)
        if quantile is not None:
            margin = tf.where(tf.abs(quantile) < 1e3, _margin(_spread_in_use(outlook, cell), quantile), margin)
        sinr = tf.exp(outlook.layer_rates * margin[:, None, :, None] * math.log(2)) - 1
        sent = tf.reshape(outlook.sent + 0 * sinr, [-1, size(beams, 1), sinr.shape[3], 1])
        spare = [[0, 0], [0, 0], [0, beams.shape[2] - sinr.shape[3]], [0, 0]]
        rank = tf.reduce_sum(outlook.sent, axis=[1, 3])
        return Link(
            beams * tf.pad(sent, spare), tf.pad(sinr, [*spare[1:2] * 3, spare[2]]), outlook.rates * margin, rank
        )

    def loss_on(self, beams: tf.Tensor, belief: Belief, cell: Cell, channel: tf.Tensor, subbands: int) -> tf.Tensor:
        """Squared errors for the means and pinball losses for the spread. `channel` is a batch's `samples`."""
        outlook = self._look(beams, belief, cell, np.full((subbands, 1), 1 / subbands, np.float32))
        samples, (users, layers) = channel.shape[1], outlook.sent.shape[2:]
        channel, beams = tf.reshape(channel, [-1, *channel.shape[2:]]), tf.repeat(beams, samples, axis=0)
        true = tf.reduce_mean(tf.reshape(user_rates(channel, beams), [-1, subbands * samples, users]), axis=1)
        true_layers = tf.reshape(layer_rates(channel, beams[:, :, :layers]), [-1, subbands, samples, users, layers])
        true_layers = tf.reduce_mean(true_layers, axis=2)

        def misfit(expected: tf.Tensor, true: tf.Tensor) -> tf.Tensor:
            return tf.reduce_mean(tf.square((expected - true) / tf.stop_gradient(expected + _SLIGHT_RATE)))

        loss = misfit(outlook.rates, true) + misfit(outlook.layer_rates, true_layers * outlook.sent)
        mean = tf.stop_gradient(outlook.rates)
        for outage in _TRAINED_OUTAGES:
            gap = true - mean * _margin(outlook.spread, NormalDist().inv_cdf(outage))
            loss += tf.reduce_mean(tf.maximum(outage * gap, (outage - 1) * gap) / (mean + _SLIGHT_RATE))
        return loss

    def _look(self, beams: tf.Tensor, belief: Belief, cell: Cell, shares: tf.Tensor) -> _Outlook:
        users, layers = size(beams, 1), belief.rows.shape[2]

        def by_user(values: tf.Tensor) -> tf.Tensor:
            return tf.reshape(values, [-1, size(shares, 0), users, layers])

        def over_band(values: tf.Tensor) -> tf.Tensor:
            return tf.reduce_sum(values * shares[..., None], axis=1, keepdims=True)

        streams = stack_users(beams[:, :, :layers])
        point = evaluate(belief, in_beamspace(belief, streams))
        coherent = tf.add(*split(point.amplitude * point.amplitude))
        own = by_user(tf.reduce_sum(coherent * belief.identity, axis=1))
        crosstalk = by_user(tf.reduce_sum(coherent * (1 - belief.identity), axis=1))
        received, interference, power = map(by_user, (point.received, point.interference, squared_norm(streams)))
        plain = tf.math.log(received / interference) / math.log(2)
        useful = tf.maximum(over_band(power) - LEAST_POWER, over_band(plain) - LEAST_RATE)
        # Layers are sent from the first on.
        sent = tf.matmul(tf.cast(useful > 0, tf.float32), np.tri(layers, dtype=np.float32))
        sent = tf.minimum(sent, 1.0) * by_user(belief.active)[:, :1]

        siblings = tf.reduce_sum(power, axis=3, keepdims=True) - power
        # One over the number of other users' beams, if they were equal. Few beams' interference varies more.
        concentration = (_of_other_users(power * power) + 1e-3) / (tf.square(_of_other_users(power)) + 1e-3)
        signal = tf.maximum(received - interference, 0.0)
        figures = [own + 0.01, signal + 0.01, interference, crosstalk + 1, power + 1e-3, siblings + 1e-3]
        figures.append(8 * concentration + 0 * own)
        staleness = 0.0 if cell.staleness is None else tf.reshape(cell.staleness, [-1, size(shares, 0), users, 1])
        logs = tf.math.log(tf.stack([*figures, staleness + 0.02 + 0 * own], axis=4))
        logs = tf.reshape(logs, [-1, users * layers, len(figures) + 1])
        outputs = self.write(self.read(tf.concat([logs, self.summarise(belief.features)], axis=2)))
        joint, linear, spread = map(
            by_user, tf.split(tf.exp(outputs + np.array([0, 0, FIRST_LOG_SPREAD], np.float32)), 3, axis=2)
        )
        plain *= sent
        weight = tf.stop_gradient(plain)
        rates, spread, total = (
            tf.reduce_sum(over_band(x), axis=[1, 3]) for x in (plain * joint, weight * spread, weight)
        )
        return _Outlook(sent, plain * linear, rates, spread / (total + 1e-9))


def _of_other_users(values: tf.Tensor) -> tf.Tensor:
    """[batch, S, K, 1]: the sum of `values` [batch, S, K, L] over the streams of all users but each."""
    own = tf.reduce_sum(values, axis=3, keepdims=True)
    return tf.reduce_sum(own, axis=2, keepdims=True) - own


def _spread_in_use(outlook: _Outlook, cell: Cell) -> tf.Tensor:
    """[batch, K]: each user's spread with that of its age, taken halfway to the slot's mean.

    At any one site the mean rates are a few percent off. That would undo the smallest margins first.
    """
    spread = outlook.spread
    if cell.staleness is not None:
        staleness = tf.reshape(cell.staleness, [size(spread, 0), -1, size(spread, 1)])[:, 0]
        spread = tf.sqrt(tf.square(spread) + tf.square(STALENESS_SPREAD * staleness))
    mean, total = (tf.reduce_sum(x * outlook.rates, axis=1, keepdims=True) for x in (spread, 1.0))
    return tf.sqrt(spread * mean / (total + 1e-9))


def _margin(spread: tf.Tensor, quantile: tf.Tensor | float) -> tf.Tensor:
    return tf.exp(spread * (tf.clip_by_value(quantile, -10.0, 10.0) - spread / 2))
