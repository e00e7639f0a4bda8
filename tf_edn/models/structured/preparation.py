"""The encoder's first weights, and each budget's number of layers, from the training channels."""

from __future__ import annotations

import logging
from typing import TYPE_CHECKING

import numpy as np
import tensorflow as tf

from tf_edn.baselines.rate import sum_rate
from tf_edn.baselines.wmmse import wmmse
from tf_edn.channels.drops import ChannelSource, Drops
from tf_edn.channels.observe import observe
from tf_edn.config.schema import Config
from tf_edn.models.structured import aperture, fitting
from tf_edn.models.structured.code import direction, look_up, padded_stages
from tf_edn.models.structured.codebook import Codebook
from tf_edn.models.structured.quantiser import exact_level, row_power
from tf_edn.models.structured.search import plan_search, search
from tf_edn.models.structured.singular import strongest_layers
from tf_edn.ops.algebra import pack, unpack
from tf_edn.progress import track

if TYPE_CHECKING:
    from tf_edn.models.structured.encoder import StructuredEncoder

_TRIAL_DROPS = 128
_TRIAL_CHANNELS = 4000


def prepare_encoder(encoder: StructuredEncoder, source: ChannelSource, rng: np.random.Generator) -> None:
    config = encoder.settings
    system, wanted = config.system, config.structured.codec.fit_channels
    layers, finite = _draw_layers(encoder, source, wanted, rng)
    if aperture.aperture_shape(system) is None:
        encoder.beams.assign(pack(fitting.fit_beams(layers[:, 0], rng)))

    chosen = []
    for at in track(range(len(encoder.budgets)), "fitting the codebooks"):
        books, counts = encoder.candidates[at], encoder.choices[at]
        best = 0
        if len(books) > 1:
            ways = list(zip(books, counts, strict=True))
            for book, count in ways:
                _fit(book, layers[:, :count], min(wanted, _TRIAL_CHANNELS), config, finite, rng)
            trial = source.draw(rng, _TRIAL_DROPS)
            true, seen = observe(trial.channel, system.snr_db, system.estimation_error, rng)
            best = int(np.argmax([_trial_rate(encoder, *way, Drops(true, trial.analog), seen) for way in ways]))
        _fit(books[best], layers[:, : counts[best]], wanted, config, finite, rng)
        chosen.append(best)
    encoder.chosen.assign(np.array(chosen, np.float32))


def adapt_encoder(encoder: StructuredEncoder, source: ChannelSource, rng: np.random.Generator) -> None:
    """Refit the level points of each budget whose reports they no longer describe, as no gradient moves them."""
    codec = encoder.settings.structured.codec
    layers, _ = _draw_layers(encoder, source, min(codec.fit_channels, _TRIAL_CHANNELS), rng)
    for bits, codebook, count in zip(encoder.budgets, *encoder.selection(), strict=True):
        rows = pack(layers[:, :count].reshape(-1, layers.shape[-1])[:_TRIAL_CHANNELS])
        power, widths = row_power(rows), plan_search(codec.training_width, codebook.plan.stages)
        _, secant = search(rows * tf.math.rsqrt(power), codebook, widths)
        if fitting.refit_levels(codebook, exact_level(power, secant).numpy()):
            logging.getLogger(__name__).info(f"fitted the gain levels of {bits} bits anew, as these channels differ")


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
    width = encoder.settings.structured.codec.training_width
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
