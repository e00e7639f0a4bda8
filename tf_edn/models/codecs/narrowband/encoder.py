"""The narrowband encoder: each of a user's strongest layers as a level and a direction from a learned codebook."""

import logging

import numpy as np
import tensorflow as tf

from tf_edn.baselines.rate import sum_rate
from tf_edn.baselines.wmmse import wmmse
from tf_edn.channels.drops import ChannelSource, Drops
from tf_edn.channels.observe import observe
from tf_edn.config.schema import Config
from tf_edn.models.codecs import aperture
from tf_edn.models.codecs.aperture import aperture_shape, ramps
from tf_edn.models.codecs.base import SearchEncoder
from tf_edn.models.codecs.narrowband import fitting
from tf_edn.models.codecs.narrowband.codebook import (
    Code,
    Codebook,
    direction,
    layer_choices,
    layer_fields,
    look_up,
    padded_stages,
)
from tf_edn.models.codecs.narrowband.search import exact_level, quantise_layers, row_power, search, search_widths
from tf_edn.models.codecs.singular import strongest_layers
from tf_edn.ops.algebra import embed, inner, pack, squared_norm, unpack
from tf_edn.progress import track

_TRIAL_DROPS = 128
_TRIAL_CHANNELS = 4000


class StructuredEncoder(SearchEncoder):
    def __init__(self, config: Config) -> None:
        super().__init__(config, config.structured.codec.training_width)
        system, codec = config.system, config.structured.codec
        self.budgets = config.feedback.budgets
        self.choices = [layer_choices(bits, system.user_antennas, system.ports, codec) for bits in self.budgets]
        # One codebook for each way to split a budget, so that no weight's shape depends on the data.
        sizes = (system.ports, config.structured.hidden, codec.level_error_weight)
        self.candidates = [
            [Codebook(layer_fields(bits // count, codec), *sizes) for count in counts]
            for bits, counts in zip(self.budgets, self.choices, strict=True)
        ]
        self.chosen = self.add_weight(shape=(len(self.budgets),), initializer="zeros", trainable=False)
        self.beams = self.add_weight(shape=(system.ports, 2 * system.ports), initializer="zeros", trainable=False)
        self.beams.assign(pack(ramps(aperture_shape(system) or (system.ports,))))

    def selection(self) -> tuple[list[Codebook], list[int]]:
        """Each budget's codebook and number of layers. A traced graph keeps what this was at the time."""
        with tf.init_scope():
            chosen = self.chosen.numpy().astype(int)
        codebooks = [books[at] for books, at in zip(self.candidates, chosen, strict=True)]
        return codebooks, [counts[at] for counts, at in zip(self.choices, chosen, strict=True)]

    def fields(self) -> tuple[tuple[int, ...], ...]:
        codebooks, layers = self.selection()
        fields = []
        for bits, book, count in zip(self.budgets, codebooks, layers, strict=True):
            one = book.fields.widths(padded_stages(codebooks))
            spare = (bits % count,) * (max(layers) > 1)
            fields.append(one * count + (0,) * len(one) * (max(layers) - count) + spare)
        return tuple(fields)

    def quantise(self, estimate: tf.Tensor, budget: int, width: int | None = None) -> tf.Tensor:
        codebooks, layers = self.selection()
        width = width or self.settings.structured.codec.search_width
        indices = self.search(estimate, codebooks[budget], layers[budget], padded_stages(codebooks), width)
        empty = len(self.fields()[budget]) - indices.shape[1]
        return tf.pad(indices, [[0, 0], [0, empty]]) if empty else indices

    def dequantise(self, indices: tf.Tensor, budget: tf.Tensor) -> Code:
        codebooks, layers = self.selection()
        if max(layers) > 1:
            indices = indices[..., :-1]  # the bits that do not divide among the layers
        return look_up(indices, budget, codebooks, layers, self.to_aperture())

    def errors(self, edges: tf.Tensor, estimate: tf.Tensor, indices: tf.Tensor, budget: int) -> tf.Tensor:
        count = self.selection()[1][budget]
        code = self.dequantise(indices[:, None], tf.fill([indices.shape[0], 1], budget))
        layers = tf.math.l2_normalize(strongest_layers(estimate, count), axis=2)
        layers = tf.matmul(layers, code.beams) if self.settings.system.hybrid else layers
        overlaps = inner(direction(code, code.coefficients)[:, :count, None], layers[:, :, None])
        return 1 - squared_norm(overlaps, axes=3)[:, None] / count

    def search(self, estimate: tf.Tensor, codebook: Codebook, count: int, stages: int, width: int) -> tf.Tensor:
        """The fields of the `count` strongest layers of `estimate` [batch, M, 2N]."""
        layers = strongest_layers(tf.convert_to_tensor(estimate), count)
        to_aperture = self.to_aperture() if self.settings.system.hybrid else None
        widths = search_widths(width, codebook.fields.stages, self.settings.structured.codec.taper)
        return quantise_layers(layers, codebook, stages, widths, to_aperture)

    def to_aperture(self) -> tf.Tensor:
        """[2N, 2N]: takes rows from beamspace to the aperture."""
        return embed(tf.convert_to_tensor(self.beams))

    def prepare(self, source: ChannelSource, rng: np.random.Generator) -> None:
        """Fit the codebooks, and choose each budget's number of layers by its rate on training channels."""
        config = self.settings
        system, wanted = config.system, config.structured.codec.fit_channels
        layers, finite = _draw_layers(self, source, wanted, rng)
        if aperture.aperture_shape(system) is None:
            self.beams.assign(pack(fitting.fit_beams(layers[:, 0], rng)))

        chosen = []
        for at in track(range(len(self.budgets)), "fitting the codebooks"):
            books, counts = self.candidates[at], self.choices[at]
            best = 0
            if len(books) > 1:
                ways = list(zip(books, counts, strict=True))
                for book, count in ways:
                    _fit(book, layers[:, :count], min(wanted, _TRIAL_CHANNELS), config, finite, rng)
                trial = source.draw(rng, _TRIAL_DROPS)
                true, seen = observe(trial.channel, system.snr_db, system.estimation_error, rng)
                best = int(np.argmax([_trial_rate(self, *way, Drops(true, trial.analog), seen) for way in ways]))
            _fit(books[best], layers[:, : counts[best]], wanted, config, finite, rng)
            chosen.append(best)
        self.chosen.assign(np.array(chosen, np.float32))

    def adapt(self, source: ChannelSource, rng: np.random.Generator) -> None:
        """Refit the level points of each budget whose reports they no longer describe, as no gradient moves them."""
        codec = self.settings.structured.codec
        layers, _ = _draw_layers(self, source, min(codec.fit_channels, _TRIAL_CHANNELS), rng)
        for bits, codebook, count in zip(self.budgets, *self.selection(), strict=True):
            rows = pack(layers[:, :count].reshape(-1, layers.shape[-1])[:_TRIAL_CHANNELS])
            power, widths = row_power(rows), search_widths(codec.training_width, codebook.fields.stages)
            _, secant = search(rows * tf.math.rsqrt(power), codebook, widths)
            if fitting.refit_levels(codebook, exact_level(power, secant).numpy()):
                logging.getLogger(__name__).info(
                    f"fitted the gain levels of {bits} bits anew, as these channels differ"
                )


def _draw_layers(
    encoder: StructuredEncoder, source: ChannelSource, users: int, rng: np.random.Generator
) -> tuple[np.ndarray, bool]:
    """Complex [users or a few more, L, N] on the aperture, as training sees them, and whether the source is finite."""
    system = encoder.settings.system
    count = -(-users // system.users)
    low, high = encoder.settings.training.snr_range_db or (system.snr_db, system.snr_db)
    snr_db = rng.uniform(low, high, (count, 1))
    drops = source.draw(rng, count)
    _, estimate = observe(drops.channel, snr_db, system.estimation_error, rng)
    layers = strongest_layers(_each_user(estimate), max(map(max, encoder.choices)))
    layers = unpack(tf.matmul(layers, encoder.to_aperture()) if system.hybrid else layers)
    return layers[rng.permutation(len(layers))], drops.users is not None


def _fit(
    codebook: Codebook, layers: np.ndarray, most: int, config: Config, finite: bool, rng: np.random.Generator
) -> None:
    """Fit the `codebook` to at most `most` of the complex `layers` [users, L, N]."""
    rows, shape = layers.reshape(-1, layers.shape[-1])[:most], aperture.aperture_shape(config.system)
    # A `finite` set may hold few users, where a simulator never runs out.
    if shape and not config.system.hybrid and finite:
        rows = aperture.vary(rows, shape, rng)
    secant = fitting.fit_directions(codebook, rows, aperture.fine_ramps(shape) if shape else None, rng)
    fitting.fit_levels(codebook, exact_level(row_power(pack(rows)), secant).numpy())


def _trial_rate(encoder: StructuredEncoder, codebook: Codebook, count: int, true: Drops, seen: np.ndarray) -> float:
    """The rate on the `true` drops of robust WMMSE on reports of `seen` [drops, K, M, N] with `count` layers."""
    width = encoder.training_width
    indices = encoder.search(_each_user(seen), codebook, count, padded_stages([codebook]), width)
    indices = tf.reshape(indices, [*seen.shape[:2], -1])
    code = look_up(indices, tf.zeros(seen.shape[:2], tf.int32), [codebook], [count], encoder.to_aperture())
    rows = direction(code, code.coefficients) * tf.exp(code.level[..., :1] / 2)
    if true.analog is not None:
        rows = tf.matmul(rows, code.beams, transpose_b=True)
    decoded = unpack(rows).reshape(*seen.shape[:2], count, -1)
    error = float(np.exp(np.mean(code.level[..., 1])))
    return max(sum_rate(true.channel, wmmse(decoded, true.analog, 10, share * error)).mean() for share in (0.3, 1.0))


def _each_user(channel: np.ndarray) -> tf.Tensor:
    """Complex [drops, K, M, N] to [drops * K, M, 2N]."""
    return tf.constant(pack(channel.reshape(-1, *channel.shape[2:])))
