"""Fitting the codec by gradient descent on its error, with the search's choices held fixed in each step."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from itertools import pairwise

import numpy as np
import tensorflow as tf

from tf_edn.band import Band
from tf_edn.channels.drops import ChannelSource
from tf_edn.channels.observe import observe
from tf_edn.config import Config
from tf_edn.models.codecs.base import error_loss
from tf_edn.models.codecs.fitter import Fitter
from tf_edn.models.codecs.nr import pairs, target
from tf_edn.models.codecs.nr.codec import (
    DELAY_VECTORS,
    FIRST_STAGES,
    PHASES,
    SPATIAL,
    STAGE_BITS,
    STAGES,
    Codec,
    Outlook,
    Setting,
)
from tf_edn.models.codecs.nr.frame import Frame, padded_edges, subbands_of
from tf_edn.models.codecs.nr.search import choose, search, start_paths
from tf_edn.ops.algebra import pack, unpack
from tf_edn.progress import track

_TUNING_PACE = 0.5
_USERS_AT_ONCE = 64
# Long reports cost most and are alike, so fewer users go on past this many stages.
_STAGES_FOR_ALL = 8
_SORTING_USERS, _SORTED_PASSES = 1024, 6
# Later choices would make up for a change in an earlier pass, but the gradient holds them fixed. So it is trusted only
# this much from one pass to the one before.
_HINDSIGHT = 0.5


def fit_codec(codec: Codec, config: Config, source: ChannelSource, rng: np.random.Generator, tuning: bool) -> None:
    """Fit every pass that a report of twice the longest budget reaches, for any rank and weights of the layers."""
    settings, frame = config.structured.nr, codec.frame
    assert settings is not None
    steps = settings.tuning_steps if tuning else settings.fit_steps
    if not steps:
        return
    fitter = Fitter(codec, steps, settings.fit_learning_rate * (_TUNING_PACE if tuning else 1), rng)
    batch = settings.fit_batch
    bands = _draw_layers(frame, config, source, min(settings.fit_users, steps * batch), rng)
    shares = np.array([len(rows) for rows, _ in bands.values()], float)
    reached = [first for first in FIRST_STAGES[:-1] if first * STAGE_BITS < 2 * max(config.feedback.budgets)]
    users = [int(np.ceil(batch * _STAGES_FOR_ALL / max(first + 2, _STAGES_FOR_ALL))) for first in reached]

    def draw(own: np.random.Generator) -> tuple[np.ndarray | tf.Tensor, ...]:
        band = list(bands)[own.choice(len(bands), p=shares / shares.sum())]
        chosen = own.integers(len(bands[band][0]), size=batch)
        rows, powers = _vary(bands[band][0][chosen], bands[band][1][chosen], frame, band, own)
        weights = _draw_weights(batch, frame.layers, config.system.user_antennas, own)
        return rows, powers, weights, padded_edges(tf.constant(band.edges))

    fitter.descend(partial(_chain_loss, codec, users), draw, steps)
    band = max(bands, key=lambda each: len(bands[each][0]))
    sort_by_use(codec, bands[band][0][:_SORTING_USERS], bands[band][1][:_SORTING_USERS], band)


def sort_by_use(codec: Codec, rows: np.ndarray, powers: np.ndarray, band: Band) -> None:
    """Put the early passes' most chosen spatial vectors first, since a stage that is cut short can name only those."""
    weights = np.array([0.4 ** (np.arange(codec.frame.layers) > 0)], np.float32)
    setting = Setting(subbands_of(padded_edges(tf.constant(band.edges))), tf.constant(weights))
    widths = STAGE_BITS * np.int32(np.arange(STAGES) < FIRST_STAGES[_SORTED_PASSES])
    vectors = search(codec, target.weighted(rows, powers, weights), setting, widths, 1)[0].numpy()[:, 2:]
    vectors //= DELAY_VECTORS * PHASES
    for depth, (first, end) in enumerate(pairwise(FIRST_STAGES[: _SORTED_PASSES + 1])):
        order = np.argsort(-np.bincount(vectors[:, first:end].ravel(), minlength=SPATIAL), kind="stable")
        for table in (codec.spatial, codec.log_sizes):
            table.value[depth].assign(table.numpy()[depth, order])


def _draw_layers(
    frame: Frame, config: Config, source: ChannelSource, users: int, rng: np.random.Generator
) -> dict[Band, tuple[np.ndarray, ...]]:
    """For each band that the source draws on, what `target.strongest` gives of its share of the `users`."""
    system, found = config.system, defaultdict(list)

    @tf.function(autograph=False, reduce_retracing=True)
    def strongest(estimate: tf.Tensor, edges: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        return target.strongest(target.by_subband(estimate, edges), system.user_antennas, frame.layers)

    for _ in track(range(0, users, _USERS_AT_ONCE), "drawing the codec's users"):
        drops = source.draw(rng, -(-_USERS_AT_ONCE // system.users))
        # The rate is made by the users who are heard well, so the codec is fitted to those.
        estimate = observe(drops.channel, system.snr_db, system.estimation_error, rng)[1]
        band = drops.band or system.grid
        found[band].append(strongest(pack(np.concatenate(estimate)), padded_edges(tf.constant(band.edges))))
    return {band: tuple(map(np.concatenate, zip(*lots, strict=True))) for band, lots in found.items()}


def _vary(
    rows: np.ndarray, powers: np.ndarray, frame: Frame, band: Band, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Users who are about as likely: mirrored, and turned by up to half a beam.

    Conjugating while reversing the band keeps every path's delay.
    """
    rows, flips = unpack(rows), rng.random(4) < 0.5
    if flips[3]:
        order = np.r_[band.subbands - 1 : -1 : -1, band.subbands : rows.shape[1]]
        rows, powers = rows[:, order].conj(), powers[:, order]
    rows = np.flip(rows.reshape(-1, *frame.shape), tuple(1 + np.flatnonzero(flips[:3]))).reshape(rows.shape)
    turns = rng.uniform(-0.5, 0.5, (len(rows), 2)) / frame.shape[1:] @ frame.places
    return pack(rows * np.exp(2j * np.pi * turns).astype(np.complex64)[:, None, None]), powers


def _draw_weights(users: int, layers: int, antennas: int, rng: np.random.Generator) -> np.ndarray:
    """[users, L]. The first users go furthest, so they get what long reports have: more layers, of more weight."""
    shortness = np.linspace(0, 1, users)[:, None]
    falls = rng.uniform(0.75, 1, (users, layers))
    falls[:, :1], falls[:, 1:2] = 1, rng.uniform(0.45, 1, (users, 1)) * (1 - 0.55 * shortness)
    kept = np.cumprod((rng.random((users, layers)) > 0.04 + 0.1 * shortness) | (np.arange(layers) == 0), axis=1)
    return (np.cumprod(falls, axis=1) * kept * (np.arange(layers) < antennas)).astype(np.float32)


def _chain_loss(
    codec: Codec,
    users: Sequence[int],
    rows: tf.Tensor,
    powers: tf.Tensor,
    weights: tf.Tensor,
    edges: tf.Tensor,
    tape: tf.GradientTape,
) -> tuple[tf.Tensor, tf.Tensor]:
    """The loss, and the mean error after each pass, of one greedy path for each user.

    A short report is the start of a long one, so every pass's error counts. The first `users[p]` go through pass p.
    """
    widths, setting = np.full(STAGES, STAGE_BITS, np.int32), Setting(subbands_of(edges), weights)
    with tape.stop_recording():
        paths = start_paths(codec, target.weighted(rows, powers, weights), setting, 1)
    (grid, memory), wanted = codec.open(paths.fields[:, 1], setting), paths.target
    loss, means = 0.0, []
    for depth, count in enumerate([*users, 0]):
        outlook = codec.look(depth, grid, memory, setting)
        columns = codec.frame.to_columns(outlook.grid, setting.subbands)
        aligned = pairs.align(columns, wanted, setting.subbands.share)
        means.append(tf.stop_gradient(tf.reduce_mean(aligned.error)))
        share = (grid.shape[0] / rows.shape[0]) ** 0.5 * (0.3 if depth < 2 else 1)
        loss += share / 2 * error_loss(aligned.error)
        if not count:
            break
        outlook, aligned = Outlook(*(part[:count] for part in outlook)), pairs.Aligned(*(p[:count] for p in aligned))
        setting, wanted = setting._replace(weights=setting.weights[:count]), wanted[:count]
        outlook = outlook._replace(grid=_damped(outlook.grid))
        memory = _damped(outlook.memory)
        first, end = FIRST_STAGES[depth : depth + 2]
        with tape.stop_recording():
            fields = choose(codec, depth, end, outlook, aligned, setting, paths.fields[:count], widths, 1)[2]
        grid = codec.add(depth, outlook, fields[:, 2 + first : 2 + end])
    return loss, tf.stack(means)


def _damped(values: tf.Tensor) -> tf.Tensor:
    return _HINDSIGHT * values + (1 - _HINDSIGHT) * tf.stop_gradient(values)
