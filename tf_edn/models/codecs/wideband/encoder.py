"""The wideband encoder: one report for the whole band, as a level, an anchor, a first guess and stages."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from tf_edn.channels.drops import ChannelSource
from tf_edn.channels.observe import observe
from tf_edn.config.schema import Config
from tf_edn.config.wideband import at_budget
from tf_edn.models.codecs import clustering
from tf_edn.models.codecs.base import SearchEncoder
from tf_edn.models.codecs.fitter import Fitter
from tf_edn.models.codecs.wideband import alignment
from tf_edn.models.codecs.wideband.codec import Codec
from tf_edn.models.codecs.wideband.fitting import CANDIDATES, Group, best_second_weights, chain_loss
from tf_edn.models.codecs.wideband.frame import vary
from tf_edn.models.codecs.wideband.layers import target_of
from tf_edn.models.codecs.wideband.search import as_weight, search
from tf_edn.ops.algebra import pack, squared_norm
from tf_edn.progress import track

# The share of the steps that come before the trial of second-layer weights.
_OPEN_SHARE = 0.3
_TUNING_PACE = 0.3
_USERS_AT_ONCE = 128


class Code(NamedTuple):
    """What the base station reads in each of batch * K reports."""

    layers: tf.Tensor  # [reports, S, 2L, N], in the anchor's frame
    ramp: tf.Tensor  # [reports, 2N]: the anchor
    level: tf.Tensor  # [reports, 2]: see `exact_level`
    second_weight: tf.Tensor  # [reports, 1, 1]
    budget: tf.Tensor  # int32 [reports]


class WidebandEncoder(SearchEncoder):
    def __init__(self, config: Config) -> None:
        super().__init__(config, config.wideband.training_width)
        self.codec = Codec(config)
        self.level_counts = tuple(2**bits for bits in self.codec.layout.levels)
        # Every budget's points in turn.
        self.levels = self.add_weight(shape=(sum(self.level_counts), 2), initializer="zeros", trainable=False)
        # Each budget's weight of the second layer.
        self.emphases = self.add_weight(shape=(len(self.level_counts),), initializer="ones", trainable=False)

    def fields(self) -> tuple[tuple[int, ...], ...]:
        return tuple(map(self.codec.layout.widths, range(len(self.level_counts))))

    def quantise(self, estimate: tf.Tensor, budget: int, width: int | None = None) -> tf.Tensor:
        fields, level = self.search(estimate, budget, self.emphases[budget], width)
        offset = level[:, None] - tf.split(self.levels, self.level_counts)[budget]
        return tf.concat([tf.argmin(squared_norm(offset), axis=-1, output_type=tf.int32)[:, None], fields], axis=1)

    def search(
        self, estimate: tf.Tensor, budget: int, second_weight: tf.Tensor | float, width: int | None = None
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """Every field but the level for `estimate` [users, F, M, 2N], and the exact level [users, 2]."""
        layout, second_weight = self.codec.layout, as_weight(second_weight)
        target = target_of(tf.convert_to_tensor(estimate), self.codec.frame, second_weight)
        budgets = self.settings.feedback.budgets
        width = width or at_budget(self.settings.wideband.search_widths, budgets, budgets[budget])
        fields, error = search(self.codec, target.rows, second_weight, layout.depths[budget], width)
        return fields, exact_level(target.power, error)

    def dequantise(self, indices: tf.Tensor, budget: tf.Tensor) -> Code:
        budget = tf.reshape(budget, [-1])
        level, anchor, fields = tf.split(tf.reshape(indices, [-1, indices.shape[2]]), [1, 1, -1], axis=1)
        level = tf.reshape(level, [-1]) + tf.gather(np.int32(np.cumsum([0, *self.level_counts[:-1]])), budget)
        second_weight = as_weight(tf.gather(self.emphases, budget))
        layers = self.codec.decode(fields, second_weight, budget)
        return Code(
            layers, self.codec.ramps(tf.reshape(anchor, [-1])), tf.gather(self.levels, level), second_weight, budget
        )

    def errors(self, edges: tf.Tensor, estimate: tf.Tensor, indices: tf.Tensor, budget: int) -> tf.Tensor:
        codec, weight = self.codec, as_weight(self.emphases[budget])
        rows = target_of(estimate, codec.frame, weight).rows
        state, first = codec.open(indices[:, 2], weight), 3
        for depth, stages in enumerate(codec.passes[: codec.layout.depths[budget]]):
            state = stages.add(codec.look(depth, state, weight), indices[:, first : first + 3 * len(stages.bits)])
            first += 3 * len(stages.bits)
        layers = codec.frame.to_layers(codec.look(codec.layout.depths[budget], state, weight).state.grid)
        return alignment.error(layers, codec.frame.enter(rows, codec.ramps(indices[:, 1], conjugate=True)))

    def prepare(self, source: ChannelSource, rng: np.random.Generator) -> None:
        fit_codec(self, source, rng)
        fit_levels(self, source, rng)

    def adapt(self, source: ChannelSource, rng: np.random.Generator) -> None:
        fit_codec(self, source, rng, tuning=True)
        fit_levels(self, source, rng)


def exact_level(power: tf.Tensor, error: tf.Tensor) -> tf.Tensor:
    """[users, 2]: the logarithms of the `power` that the report explains, and of its `error` relative to that."""
    error = tf.clip_by_value(error, 1e-4, 0.99)
    return tf.math.log(tf.concat([power * (1 - error), error / (1 - error)], axis=1))


def fit_codec(encoder: WidebandEncoder, source: ChannelSource, rng: np.random.Generator, tuning: bool = False) -> None:
    """From new weights, or if `tuning` from the encoder's own, with its second-layer weights and at a lower rate."""
    config, settings = encoder.settings, encoder.settings.wideband
    codec = encoder.codec
    layout, users = codec.layout, settings.fit_batch
    steps, rate = settings.fit_steps, settings.fit_learning_rate
    second_weights: list[float] = []
    if tuning:
        steps, rate, second_weights = settings.tuning_steps, _TUNING_PACE * rate, encoder.emphases.numpy().tolist()
    elif settings.emphases or codec.frame.layers == 1 or not steps:
        budgets = config.feedback.budgets
        second_weights = [at_budget(settings.emphases or (1.0,), budgets, bits) for bits in budgets]
    fitter = Fitter(codec, steps, rate, rng)
    second_weights = fitter.notes.get("emphases", np.array(second_weights)).tolist()

    def descend(groups: list[Group], weights_of: Callable[[np.random.Generator], np.ndarray], end: int) -> None:
        def draw(own: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
            drawn = weights_of(own).astype(np.float32)
            return _estimates(encoder, source, len(drawn), own, varied=True), drawn

        fitter.notes["emphases"] = np.array(second_weights)
        fitter.descend(partial(chain_loss, codec, groups=groups, width=settings.training_width), draw, end)

    if not second_weights:
        low, high = min(CANDIDATES), max(CANDIDATES)
        descend([Group(users, layout.depths)], lambda own: own.uniform(low, high, users), int(_OPEN_SHARE * steps))
        second_weights = best_second_weights(codec, config, source, np.random.default_rng([fitter.seed, steps]))

    ends = defaultdict(list)
    for second_weight, depth in zip(second_weights, layout.depths, strict=True):
        ends[second_weight].append(depth)
    deepest_first = sorted(ends, key=lambda second_weight: -max(ends[second_weight]))
    each = -(-users // len(ends))
    groups = [Group(each, tuple(ends[second_weight])) for second_weight in deepest_first]
    descend(groups, lambda _: np.repeat(deepest_first, each), steps)
    encoder.emphases.assign(np.array(second_weights, np.float32))


def fit_levels(encoder: WidebandEncoder, source: ChannelSource, rng: np.random.Generator) -> None:
    """Fit each budget's level points to the gains of these channels and the errors of their reports."""
    points, width = [], encoder.settings.wideband.training_width
    for budget in track(range(len(encoder.level_counts)), "fitting the levels"):
        count, second_weight = encoder.level_counts[budget], encoder.emphases[budget]
        lots = (_estimates(encoder, source, _USERS_AT_ONCE, rng) for _ in range(0, 4 * count + 320, _USERS_AT_ONCE))
        levels = [encoder.search(estimate, budget, second_weight, width)[1] for estimate in lots]
        points.append(clustering.fit_levels(np.concatenate(levels), count))
    encoder.levels.assign(np.concatenate(points))


def _estimates(
    encoder: WidebandEncoder, source: ChannelSource, users: int, rng: np.random.Generator, varied: bool = False
) -> np.ndarray:
    """[users, F, M, 2N], as training sees them. A finite set's users may be `varied`; a simulator never runs out."""
    config = encoder.settings
    system = config.system
    drops = source.draw(rng, -(-users // system.users))
    channels = np.concatenate(drops.full)[:users]
    if varied and drops.users is not None:
        channels = vary(channels, encoder.codec.frame, rng)
    snr_db = rng.uniform(*config.training.snr_range_db or (system.snr_db, system.snr_db), (users, 1))
    return pack(observe(channels[:, None], snr_db, system.estimation_error, rng)[1][:, 0])
