"""The wideband encoder: one report for the whole band, as a level, an anchor, an opening and stages."""

from functools import partial
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from tf_edn.channels.drops import ChannelSource
from tf_edn.config.schema import Config
from tf_edn.config.wideband import at_budget
from tf_edn.feedback.layout import FixedLayout
from tf_edn.models.parts import Batch, Encoder
from tf_edn.models.structured.link import arriving_reports
from tf_edn.models.wideband import preparation
from tf_edn.models.wideband.codec import Codec
from tf_edn.models.wideband.search import as_emphasis, search
from tf_edn.models.wideband.target import target_of
from tf_edn.ops.algebra import squared_norm


class Code(NamedTuple):
    """What the base station reads in each of batch * K reports."""

    layers: tf.Tensor  # [reports, S, 2L, N], in the anchor's frame
    ramp: tf.Tensor  # [reports, 2N]: the anchor
    level: tf.Tensor  # [reports, 2]: see `exact_level`
    emphasis: tf.Tensor  # [reports, 1, 1]
    budget: tf.Tensor  # int32 [reports]


class WidebandEncoder(Encoder):
    def __init__(self, config: Config) -> None:
        super().__init__(name="encoder")
        self.settings = config
        self.codec = Codec(config)
        self.level_counts = tuple(2**bits for bits in self.codec.plan.levels)
        # Every budget's points in turn.
        self.levels = self.add_weight(shape=(sum(self.level_counts), 2), initializer="zeros", trainable=False)
        self.emphases = self.add_weight(shape=(len(self.level_counts),), initializer="ones", trainable=False)

    def layout(self) -> FixedLayout:
        feedback = self.settings.feedback
        fields = tuple(map(self.codec.plan.fields, range(len(feedback.budgets))))
        return FixedLayout(fields, feedback.budgets.index(feedback.default_budget or max(feedback.budgets)))

    def quantise(self, estimate: tf.Tensor, budget: int, width: int | None = None) -> tf.Tensor:
        fields, level = self.search(estimate, budget, self.emphases[budget], width)
        offset = level[:, None] - tf.split(self.levels, self.level_counts)[budget]
        return tf.concat([tf.argmin(squared_norm(offset), axis=-1, output_type=tf.int32)[:, None], fields], axis=1)

    def search(
        self, estimate: tf.Tensor, budget: int, emphasis: tf.Tensor | float, width: int | None = None
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """Every field but the level for `estimate` [users, F, M, 2N], and the exact level [users, 2]."""
        plan, emphasis = self.codec.plan, as_emphasis(emphasis)
        target = target_of(tf.convert_to_tensor(estimate), self.codec.frame, emphasis)
        budgets = self.settings.feedback.budgets
        width = width or at_budget(self.settings.wideband.search_widths, budgets, budgets[budget])
        fields, error = search(self.codec, target.rows, emphasis, plan.depths[budget], width)
        return fields, exact_level(target.power, error)

    def dequantise(self, indices: tf.Tensor, budget: tf.Tensor) -> Code:
        budget = tf.reshape(budget, [-1])
        level, anchor, fields = tf.split(tf.reshape(indices, [-1, indices.shape[2]]), [1, 1, -1], axis=1)
        level = tf.reshape(level, [-1]) + tf.gather(np.int32(np.cumsum([0, *self.level_counts[:-1]])), budget)
        emphasis = as_emphasis(tf.gather(self.emphases, budget))
        layers = self.codec.decode(fields, emphasis, budget)
        return Code(layers, self.codec.ramps(tf.reshape(anchor, [-1])), tf.gather(self.levels, level), emphasis, budget)

    def draw_link(self, batch: Batch) -> tuple[tf.Tensor, tf.Tensor]:
        quantise = partial(self.quantise, width=self.settings.wideband.training_width)
        return arriving_reports(batch, quantise, self.layout(), self.settings.feedback)

    def call(self, batch: Batch, link: tuple[tf.Tensor, tf.Tensor]) -> Code:
        """The search's choices pass straight through, and the gradient reaches the weights that they name."""
        return self.dequantise(*link)

    def prepare(self, source: ChannelSource, rng: np.random.Generator) -> None:
        preparation.fit_codec(self, source, rng)
        preparation.fit_levels(self, source, rng)

    def adapt(self, source: ChannelSource, rng: np.random.Generator) -> None:
        preparation.fit_codec(self, source, rng, tuning=True)
        preparation.fit_levels(self, source, rng)


def exact_level(power: tf.Tensor, error: tf.Tensor) -> tf.Tensor:
    """[users, 2]: the logarithms of the `power` that the report explains, and of its `error` relative to that."""
    error = tf.clip_by_value(error, 1e-4, 0.99)
    return tf.math.log(tf.concat([power * (1 - error), error / (1 - error)], axis=1))
