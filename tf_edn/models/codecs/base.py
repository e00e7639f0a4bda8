"""The two ends of a codec, as far as they are the same for all."""

from typing import Any

import numpy as np
import tensorflow as tf

from tf_edn.config import Config
from tf_edn.feedback.layout import FixedLayout
from tf_edn.models.parts import Batch, ChannelDecoder, Encoder
from tf_edn.models.station.belief import Belief
from tf_edn.ops.algebra import size, squared_norm
from tf_edn.ops.alignment import aligned_squared_error
from tf_edn.ops.dense import Dense


class SearchEncoder(Encoder):
    """An encoder that searches for the fields, of fixed widths, whose decoding comes nearest to the estimate.

    In training the search keeps `training_width` codes. Its choices pass straight through, and the gradient reaches
    the weights that they name.
    """

    def __init__(self, config: Config, training_width: int) -> None:
        super().__init__(name="encoder")
        self.settings, self.training_width = config, training_width

    def fields(self) -> tuple[tuple[int, ...], ...]:
        """For each budget, the width in bits of each field."""
        raise NotImplementedError

    def quantise(self, estimate: tf.Tensor, budget: int, width: int | None = None) -> tf.Tensor:
        """`width` is how many codes the search keeps, and by default the deployed number."""
        raise NotImplementedError

    def errors(self, edges: tf.Tensor, estimate: tf.Tensor, indices: tf.Tensor, budget: int) -> tf.Tensor:
        """What the search lowers, [users, 1]: the share of each estimate that the decoding of its `indices` misses."""
        raise NotImplementedError

    def mismatch(self, edges: tf.Tensor, estimate: tf.Tensor, indices: tf.Tensor, budget: int) -> tf.Tensor:
        """A search agrees with another once it decodes alike, so this is the error of its own decoding."""
        return error_loss(self.errors(edges, estimate, indices, budget))

    def layout(self) -> FixedLayout:
        feedback = self.settings.feedback
        return FixedLayout(self.fields(), feedback.budgets.index(feedback.default_budget or max(feedback.budgets)))

    def call(self, batch: Batch, link: tuple[tf.Tensor, tf.Tensor]) -> Any:
        return self.dequantise(*link)

    def draw_link(self, batch: Batch) -> tuple[tf.Tensor, tf.Tensor]:
        """The indices [batch, K, fields] that arrive, and their budgets [batch, K], an equal share of each."""
        layout, feedback = self.layout(), self.settings.feedback
        drops, users = size(batch.estimate, 0), size(batch.estimate, 1)
        estimates = tf.reshape(batch.estimate, [-1, *batch.estimate.shape[2:]])
        count, longest = len(layout.fields), max(map(len, layout.fields))
        edges = [drops * users * at // count for at in range(count + 1)]
        groups = [self.quantise(estimates[edges[at] : edges[at + 1]], at, self.training_width) for at in range(count)]
        budget = tf.concat([tf.fill([size(group, 0)], at) for at, group in enumerate(groups)], axis=0)
        indices = tf.concat([tf.pad(group, [[0, 0], [0, longest - group.shape[1]]]) for group in groups], axis=0)
        if feedback.bit_error_rate and not feedback.crc:
            widths = [fields + (0,) * (longest - len(fields)) for fields in layout.fields]
            indices = flip_bits(indices, tf.gather(widths, budget), feedback.bit_error_rate, batch.seed)
        return tf.reshape(indices, [drops, users, longest]), tf.reshape(budget, [drops, users])


class BeliefDecoder(ChannelDecoder):
    """A channel decoder whose `call` gives the base station's `Belief`."""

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
        """[batch, KL, 1], for each stream."""
        return self.output_gain(features)

    def loss_on(self, belief: Belief, batch: Batch) -> tf.Tensor:
        """The NMSE of the served users' channels, each aligned in phase."""
        error = aligned_squared_error(self.channel(belief), batch.channel)
        energy = squared_norm(batch.channel, axes=2)
        return tf.math.divide_no_nan(tf.reduce_sum(error * batch.served), tf.reduce_sum(energy * batch.served))


def error_loss(errors: tf.Tensor) -> tf.Tensor:
    """A scalar halfway between the mean of the `errors`, for SGCS, and their logarithm, for the rate."""
    return 2 * tf.reduce_mean(tf.math.log(tf.abs(errors) + tf.abs(tf.stop_gradient(tf.reduce_mean(errors))) + 1e-4))


def flip_bits(indices: tf.Tensor, widths: tf.Tensor, rate: float, seed: tf.Tensor) -> tf.Tensor:
    """`indices` [reports, fields] with each of their `widths` bits flipped with probability `rate`."""
    places = np.arange(16, dtype=np.int32)
    flipped = tf.random.stateless_uniform([size(indices, 0), indices.shape[1], len(places)], seed) < rate
    errors = tf.cast(flipped & (places < widths[..., None]), tf.int32) * 2**places
    return tf.bitwise.bitwise_xor(indices, tf.reduce_sum(errors, axis=-1))
