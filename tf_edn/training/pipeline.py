"""Training batches through tf.data.

A batch is a pure function of the seed, the stage, the step and the shard, so a resumed run needs no random state.
"""

import math
from collections.abc import Sequence

import numpy as np
import tensorflow as tf

from tf_edn.band import Band
from tf_edn.baselines.linear import mmse
from tf_edn.baselines.wmmse import wmmse
from tf_edn.channels.drops import ChannelSource, Drops, SequenceSource, random_stream
from tf_edn.channels.observe import observe
from tf_edn.config import Config
from tf_edn.feedback.crc import crc_bits
from tf_edn.feedback.layout import EntropyLayout, ReportLayout
from tf_edn.models.parts import Batch
from tf_edn.ops.algebra import pack

# In each subband. With one, the sampling's own scatter would be learnt as the rate's.
_CALIBRATION_SAMPLES = 4


def draw_batch(
    config: Config,
    source: ChannelSource,
    stage: str,
    step: int,
    shard: int = 0,
    shards: int = 1,
    *,
    layout: ReportLayout | None = None,
) -> Batch:
    """One of the `shards` equal parts of a step's batch, as NumPy arrays.

    The whole batch is drawn and then cut, so a run sees the same drops on any number of workers.
    The encoder's `layout` tells how often a report fails its CRC. Without one, reports have the config's budgets.
    """
    rng = random_stream(config, stage, step)
    count = config.schedule.batch_size
    drops, later = _draw_drops(config, source, rng)
    snr_db = config.snr_exponent * _draw_snr_db(config, stage, rng, count)
    channel, estimate = observe(drops.channel, snr_db, config.system.estimation_error, rng)
    luck = rng.random(channel.shape[:2])
    seeds = rng.integers(2**31, size=(shards, 2), dtype=np.int32)
    weights = _draw_weights(config, rng, count, snr_db)
    band, samples = drops.band, _draw_samples(drops.band or config.system.grid, config.system.subbands, count, rng)
    used = Drops(channel if later is None else observe(later, snr_db, 0, rng)[0]).full
    before, channel, staleness = _at_samples(Drops(channel).full, samples), _at_samples(used, samples), None
    if later is not None:
        # A cell knows this only roughly.
        staleness = np.minimum(_staleness(before, channel) * rng.lognormal(0, 0.25, luck.shape), 0.95).astype(
            np.float32
        )

    own = slice(shard, None, shards)
    served = luck[own] >= _loss_rates(config, layout, luck[own].size).reshape(luck[own].shape)
    analog = None if drops.analog is None else drops.analog[own]
    heard = _subbands_as_drops(channel[own] * served[:, None, :, None, None])
    taught = stage == "joint" and _teacher_counts(config, step)
    weights = None if weights is None else weights[own]
    teacher = _teacher_beams(config, heard, analog, weights) if taught else np.zeros_like(heard)
    across = None
    if stage == "channel" and config.structured.nr is not None:
        across = _across_subbands(used[own], band or config.system.grid, samples[own])
    return Batch(
        channel=pack(_subbands_as_drops(channel[own])),
        estimate=pack(estimate[own]),
        teacher=pack(teacher),
        served=served.astype(np.float32),
        seed=seeds[shard],
        analog=None if analog is None else pack(analog),
        weights=weights,
        edges=None if band is None else np.array(band.edges, np.int32),
        subband=None if band is None else band.subband_of[samples[0]].astype(np.int32),
        staleness=None if staleness is None else staleness[own],
        samples=None if across is None else pack(_subbands_as_drops(across)),
    )


def _draw_drops(config: Config, source: ChannelSource, rng: np.random.Generator) -> tuple[Drops, np.ndarray | None]:
    """The drops as they are measured, and if training ages them, their channels at the time of use."""
    training, count = config.training, config.schedule.batch_size
    if not (training.aged_share and isinstance(source, SequenceSource)):
        return source.draw(rng, count), None
    if rng.random() >= training.aged_share:
        drops = source.draw(rng, count)
        return drops, drops.channel
    moving = source.sequences(rng, count * config.system.users, np.array([0, rng.uniform(0, training.max_age)]))
    measured, later = moving.channel.reshape(2, count, config.system.users, *moving.channel.shape[2:])
    return Drops(measured, band=moving.band), later


def _staleness(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """[drops, K]: the share of the power of `after` [drops, S, K, M, N] that is outside the rows of `before`."""
    span = np.linalg.qr(before.conj().swapaxes(-1, -2))[0]
    kept, whole = (np.sum(np.abs(rows) ** 2, axis=(1, 3, 4)) for rows in (after @ span, after))
    return np.maximum(1 - kept / (whole + 1e-30), 0)


def sample_subbands(channel: np.ndarray, band: Band, rng: np.random.Generator) -> np.ndarray:
    """One sample of each subband, [drops, S, K, M, N], from `channel` [drops, K, F, M, N].

    The rate on it is an unbiased estimate of the mean over the subband's samples.
    """
    return _at_samples(channel, _draw_samples(band, band.subbands, len(channel), rng))


def _draw_samples(band: Band, count: int, drops: int, rng: np.random.Generator) -> np.ndarray:
    """[drops, count]: a sample of each subband, or on a band with another number of them, evenly spaced ones."""
    if count == band.subbands:
        return band.edges[:-1] + rng.integers(band.widths, size=(drops, count))
    return np.tile((np.arange(count) + rng.random()) * band.samples // count, (drops, 1)).astype(int)


def _at_samples(channel: np.ndarray, samples: np.ndarray) -> np.ndarray:
    return channel[np.arange(len(channel))[:, None], :, samples]


def _across_subbands(channel: np.ndarray, band: Band, samples: np.ndarray) -> np.ndarray:
    """[drops, S, more, K, M, N]: evenly spaced samples of the subband that each of the `samples` [drops, S] lies in."""
    subband, shares = band.subband_of[samples, None], (np.arange(_CALIBRATION_SAMPLES) + 0.5) / _CALIBRATION_SAMPLES
    places = np.take(band.edges, subband) + (shares * band.widths[subband]).astype(int)
    return _at_samples(channel, places.reshape(len(places), -1)).reshape(*places.shape, -1, *channel.shape[3:])


def batches(
    config: Config,
    source: ChannelSource,
    stage: str,
    steps: range,
    shards: Sequence[int] = (0,),
    of: int = 1,
    *,
    layout: ReportLayout | None = None,
) -> tf.data.Dataset:
    """For each of the `steps`, these `shards` out of `of`, drawn while the step before is being trained."""

    def draw(position: int) -> dict[str, np.ndarray]:
        step, shard = divmod(int(position), len(shards))
        return draw_batch(config, source, stage, steps[step], shards[shard], of, layout=layout).present()

    example = draw(0)
    shapes = {name: list(part.shape) for name, part in example.items()}
    if "edges" in shapes:  # each batch has a band of its own
        shapes["edges"][0] = shapes["estimate"][2] = None

    def load(position: tf.Tensor) -> Batch:
        types = [tf.as_dtype(part.dtype) for part in example.values()]
        parts = tf.numpy_function(lambda at: list(draw(at).values()), [position], types, stateful=False)
        named = zip(example, parts, strict=True)
        return Batch(**{name: tf.ensure_shape(part, shapes[name]) for name, part in named})

    options = tf.data.Options()
    # There is nothing to tune, and closing an iterator waits up to a minute for the tuner's thread to wake.
    options.autotune.enabled = False
    options.threading.private_threadpool_size = 1
    dataset = tf.data.Dataset.range(len(steps) * len(shards)).map(tf.autograph.experimental.do_not_convert(load))
    return dataset.prefetch(2 * len(shards)).with_options(options)


def _draw_snr_db(config: Config, stage: str, rng: np.random.Generator, count: int) -> float | np.ndarray:
    training, users = config.training, config.system.users
    snr_db: float | np.ndarray = config.system.snr_db
    if training.snr_range_db is not None:
        low, high = training.snr_range_db
        low -= training.calibration_margin_db * (stage == "channel")
        snr_db = rng.uniform(low, high, (count, users if training.per_user_noise else 1))
    if training.snr_spread_db:
        snr_db = snr_db + rng.uniform(0, training.snr_spread_db, (count, 1)) * rng.standard_normal((count, users))
    return snr_db


def _loss_rates(config: Config, layout: ReportLayout | None, reports: int) -> np.ndarray:
    """The chance that each of a batch's reports is lost, or is dropped because a bit error fails its CRC.

    The reports take the budgets in equal, consecutive shares.
    """
    feedback = config.feedback
    if not (feedback.crc and feedback.bit_error_rate):
        return np.full(reports, feedback.loss_rate)
    if isinstance(layout, EntropyLayout):
        shares = [np.divide(counts, sum(counts)) for counts in layout.frequencies]
        payloads = [8 * math.ceil(sum(-share @ np.log2(share) for share in shares) / 8)]
    else:
        payloads = list(map(sum, layout.fields) if layout else feedback.budgets)
    edges = reports * np.arange(len(payloads) + 1) // len(payloads)
    on_air = np.repeat([bits + crc_bits(bits) for bits in payloads], np.diff(edges))
    return 1 - (1 - feedback.loss_rate) * (1 - feedback.bit_error_rate) ** on_air


def _draw_weights(
    config: Config, rng: np.random.Generator, count: int, snr_db: float | np.ndarray
) -> np.ndarray | None:
    """A scheduler's weights [drops, K], with a mean of 1 in each drop."""
    training = config.training
    if not training.weighted_share:
        return None
    weighted = rng.random((count, 1)) < training.weighted_share
    weights = training.weight_ratio ** (weighted * rng.random((count, config.system.users)))
    if training.snr_spread_db:  # a fair scheduler favours the weak
        weights /= np.log2(2 + 10 ** (np.asarray(snr_db) / 10)) ** weighted
    return (weights / weights.mean(axis=1, keepdims=True)).astype(np.float32)


def _subbands_as_drops(channel: np.ndarray) -> np.ndarray:
    """[drops, S, K, M, N] to [drops * S, K, M, N]."""
    return channel.reshape(-1, *channel.shape[2:])


def _teacher_counts(config: Config, step: int) -> bool:
    """Whether the supervised term has any weight at this step."""
    schedule = config.schedule
    if config.training.loss == "kd":
        return step < schedule.kd_ramp * schedule.epochs * schedule.steps_per_epoch
    return config.training.loss == "supervised"


def _teacher_beams(
    config: Config, heard: np.ndarray, analog: np.ndarray | None, weights: np.ndarray | None
) -> np.ndarray:
    """The rows of each Wᴴ, [drops, K, M, N], from the true channel, which is zero for users who are not `heard`."""
    if config.training.teacher == "wmmse":
        weights = None if weights is None else np.repeat(weights, len(heard) // len(weights), axis=0)
        precoder = wmmse(heard, analog, steps=config.training.teacher_steps, weights=weights)
    else:
        precoder = mmse(heard, analog)
    return precoder.conj().swapaxes(-1, -2)
