"""The structured encoder: each of a user's strongest layers as a level and a direction from a learned codebook."""

import numpy as np
import tensorflow as tf

from tf_edn.baselines.rate import sum_rate
from tf_edn.baselines.wmmse import wmmse
from tf_edn.channels.drops import ChannelSource
from tf_edn.channels.observe import observe
from tf_edn.config.schema import Config
from tf_edn.feedback.layout import FixedLayout
from tf_edn.models.parts import Batch, Encoder
from tf_edn.models.structured import aperture, fitting
from tf_edn.models.structured.code import Code, direction, look_up, padded_stages
from tf_edn.models.structured.codebook import Codebook
from tf_edn.models.structured.plan import layer_choices, plan_layer
from tf_edn.models.structured.search import TINY, extend, finish, start_paths
from tf_edn.models.structured.singular import strongest_layers
from tf_edn.ops.algebra import embed, pack, size, squared_norm, unpack

_TRIAL_DROPS = 128
_TRIAL_CHANNELS = 4000


class StructuredEncoder(Encoder):
    def __init__(self, config: Config) -> None:
        super().__init__(name="encoder")
        self.settings = config
        system, codec = config.system, config.structured.codec
        self.budgets = config.feedback.budgets
        self.choices = [layer_choices(bits, system.user_antennas, system.ports, codec) for bits in self.budgets]
        # One codebook for each way to split a budget, so that no weight's shape depends on the data.
        self.candidates = [
            [Codebook(plan_layer(bits // count, codec), system.ports, config.structured.hidden) for count in counts]
            for bits, counts in zip(self.budgets, self.choices, strict=True)
        ]
        self.chosen = self.add_weight(shape=(len(self.budgets),), initializer="zeros", trainable=False)
        self.shape = aperture.aperture_shape(system)
        self.beams = self.add_weight(shape=(system.ports, 2 * system.ports), initializer="zeros", trainable=False)
        self.beams.assign(pack(aperture.ramps(self.shape or (system.ports,))))
        self.level_weights = np.float32([1, codec.level_error_weight])

    def selection(self) -> tuple[list[Codebook], list[int]]:
        """Each budget's codebook and number of layers. A traced graph keeps what this was at the time."""
        with tf.init_scope():
            chosen = self.chosen.numpy().astype(int)
        codebooks = [books[at] for books, at in zip(self.candidates, chosen, strict=True)]
        return codebooks, [counts[at] for counts, at in zip(self.choices, chosen, strict=True)]

    def layout(self) -> FixedLayout:
        codebooks, layers = self.selection()
        fields = []
        for bits, book, count in zip(self.budgets, codebooks, layers, strict=True):
            one = book.plan.fields(padded_stages(codebooks))
            spare = (bits % count,) * (max(layers) > 1)
            fields.append(one * count + (0,) * len(one) * (max(layers) - count) + spare)
        default = self.settings.feedback.default_budget
        return FixedLayout(tuple(fields), self.budgets.index(default or max(self.budgets)))

    def quantise(self, estimate: tf.Tensor, budget: int, width: int | None = None) -> tf.Tensor:
        codebooks, layers = self.selection()
        width = width or self.settings.structured.codec.search_width
        indices = self._search(estimate, codebooks[budget], layers[budget], padded_stages(codebooks), width)
        empty = len(self.layout().fields[budget]) - indices.shape[1]
        return tf.pad(indices, [[0, 0], [0, empty]]) if empty else indices

    def dequantise(self, indices: tf.Tensor, budget: tf.Tensor) -> Code:
        codebooks, layers = self.selection()
        if max(layers) > 1:
            indices = indices[..., :-1]  # the bits that do not divide among the layers
        return look_up(indices, budget, codebooks, layers, embed(tf.convert_to_tensor(self.beams)))

    def draw_link(self, batch: Batch) -> tuple[tf.Tensor, tf.Tensor]:
        """The indices that arrive [batch, K, fields], and their budgets [batch, K], an equal share of each."""
        drops, users = size(batch.estimate, 0), size(batch.estimate, 1)
        estimates = tf.reshape(batch.estimate, [-1, *batch.estimate.shape[2:]])
        edges = [drops * users * at // len(self.budgets) for at in range(len(self.budgets) + 1)]
        width = self.settings.structured.codec.training_width
        groups = [self.quantise(estimates[edges[at] : edges[at + 1]], at, width) for at in range(len(self.budgets))]
        budget = tf.concat([tf.fill([size(group, 0)], at) for at, group in enumerate(groups)], axis=0)
        indices = tf.concat(groups, axis=0)
        feedback = self.settings.feedback
        if feedback.bit_error_rate and not feedback.crc:
            indices = _flip_bits(indices, tf.gather(self.layout().fields, budget), feedback.bit_error_rate, batch.seed)
        return tf.reshape(indices, [drops, users, indices.shape[1]]), tf.reshape(budget, [drops, users])

    def call(self, batch: Batch, link: tuple[tf.Tensor, tf.Tensor]) -> Code:
        """The search's choices pass straight through, and the gradient reaches the entries that they name."""
        return self.dequantise(*link)

    def prepare(self, source: ChannelSource, rng: np.random.Generator) -> None:
        """Fit the codebooks to the training channels, and choose each budget's number of layers."""
        system, wanted = self.settings.system, self.settings.structured.codec.fit_channels
        drops = -(-wanted // system.users)
        snr_db = rng.uniform(*self.settings.training.snr_range_db or [system.snr_db] * 2, (drops, 1))
        _, estimate = observe(source.draw(rng, drops).channel, snr_db, system.estimation_error, rng)
        most = max(counts[-1] for counts in self.choices)
        rows = unpack(self._aperture_rows(pack(estimate.reshape(-1, *estimate.shape[2:])), most))[
            rng.permutation(drops * system.users)
        ]
        if self.shape is None:
            self.beams.assign(pack(fitting.fit_beams(rows[:, 0], rng)))

        chosen = []
        for books, counts in zip(self.candidates, self.choices, strict=True):
            rates = [0.0]
            if len(books) > 1:
                for book, count in zip(books, counts, strict=True):
                    self._fit(book, rows[:, :count], min(wanted, _TRIAL_CHANNELS), rng)
                trial = source.draw(rng, _TRIAL_DROPS)
                true, seen = observe(trial.channel, system.snr_db, system.estimation_error, rng)
                rates = [self._trial_rate(*way, true, seen, trial.analog) for way in zip(books, counts, strict=True)]
            best = int(np.argmax(rates))
            self._fit(books[best], rows[:, : counts[best]], wanted, rng)
            chosen.append(best)
        self.chosen.assign(np.float32(chosen))

    def _aperture_rows(self, estimate: tf.Tensor, count: int) -> tf.Tensor:
        """The strongest layers of `estimate` [batch, M, 2N] on the aperture, [batch, count, 2N]."""
        layers = strongest_layers(tf.convert_to_tensor(estimate), count)
        return tf.matmul(layers, embed(tf.convert_to_tensor(self.beams))) if self.settings.system.hybrid else layers

    def _search(self, estimate: tf.Tensor, codebook: Codebook, count: int, stages: int, width: int) -> tf.Tensor:
        """The fields of `count` layers, each with room for `stages`: int32 [batch, count * (2 + 2 * stages)]."""
        rows = tf.reshape(self._aperture_rows(estimate, count), [-1, estimate.shape[-1]])
        power = squared_norm(rows, keepdims=True) + TINY
        paths = start_paths(rows * tf.math.rsqrt(power), codebook.anchors(), width)
        for stage in codebook.stages():
            paths = extend(paths, stage, width)
        choices, secant = finish(paths)
        offset = (_level(power, secant)[:, None] - codebook.levels) * self.level_weights
        level = tf.argmin(squared_norm(offset), axis=-1, output_type=tf.int32)[:, None]

        # Columns of [0, level, anchor, atom, coefficient, atom, ...] in the order of the layout.
        atoms = [3 + 2 * stage if stage < codebook.plan.stages else 0 for stage in range(stages)]
        order = [1, 2, *atoms, *(column + bool(column) for column in atoms)]
        fields = tf.gather(tf.concat([level * 0, level, choices], axis=1), order, axis=1)
        return tf.reshape(fields, [-1, count * len(order)])

    def _fit(self, codebook: Codebook, layers: np.ndarray, most: int, rng: np.random.Generator) -> None:
        rows = layers.reshape(-1, layers.shape[-1])[:most]
        if self.shape is not None and self.settings.channel.model == "file" and not self.settings.system.hybrid:
            rows = aperture.vary(rows, self.shape, rng)
        secant = fitting.fit_directions(codebook, rows, self.shape and aperture.fine_ramps(self.shape), rng)
        power = squared_norm(pack(rows), keepdims=True) + TINY
        fitting.fit_levels(codebook, _level(power, secant).numpy(), self.level_weights)

    def _trial_rate(
        self, codebook: Codebook, count: int, true: np.ndarray, seen: np.ndarray, analog: np.ndarray | None
    ) -> float:
        """The rate on `true` [drops, K, M, N] of robust WMMSE on reports of `seen` with `count` layers."""
        estimates, width = pack(seen.reshape(-1, *seen.shape[2:])), self.settings.structured.codec.training_width
        indices = self._search(estimates, codebook, count, padded_stages([codebook]), width)
        indices = tf.reshape(indices, [*seen.shape[:2], -1])
        beams = embed(tf.convert_to_tensor(self.beams))
        code = look_up(indices, tf.zeros(seen.shape[:2], tf.int32), [codebook], [count], beams)
        rows = direction(code, code.coefficients) * tf.exp(code.level[..., :1] / 2)
        if self.settings.system.hybrid:
            rows = tf.matmul(rows, beams, transpose_b=True)
        decoded = unpack(rows).reshape(*seen.shape[:2], count, -1)
        error = float(np.exp(np.mean(code.level[..., 1])))
        return max(sum_rate(true, wmmse(decoded, analog, 10, share * error)).mean() for share in (0.3, 1.0))


def _level(power: tf.Tensor, secant: tf.Tensor) -> tf.Tensor:
    """The point [rows, 2] that Codebook.levels quantises, from each row's `power` and 1 + tan² [rows, 1]."""
    return tf.math.log(tf.concat([power / secant, tf.maximum(secant - 1, 1e-4)], axis=1))


def _flip_bits(indices: tf.Tensor, widths: tf.Tensor, rate: float, seed: tf.Tensor) -> tf.Tensor:
    """`indices` [reports, fields] with each of their `widths` bits flipped with probability `rate`."""
    places = np.arange(16, dtype=np.int32)
    flipped = tf.random.stateless_uniform([size(indices, 0), indices.shape[1], len(places)], seed) < rate
    errors = tf.cast(flipped & (places < widths[..., None]), tf.int32) * 2**places
    return tf.bitwise.bitwise_xor(indices, tf.reduce_sum(errors, axis=-1))
