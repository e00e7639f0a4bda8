"""Training batches through tf.data.

A batch is a pure function of the seed, the stage, the step and the shard, so a resumed run needs no random state.
"""

import zlib
from collections.abc import Sequence

import numpy as np
import tensorflow as tf

from tf_edn.baselines.linear import mmse
from tf_edn.baselines.wmmse import wmmse
from tf_edn.channels.drops import ChannelSource
from tf_edn.channels.observe import observe
from tf_edn.config import Config
from tf_edn.models.parts import Batch
from tf_edn.ops.algebra import pack


def random_stream(config: Config, purpose: str, step: int = 0) -> np.random.Generator:
    """A generator that is independent of every other purpose and step."""
    return np.random.default_rng([config.seed, zlib.crc32(purpose.encode()), step])


def draw_batch(config: Config, source: ChannelSource, stage: str, step: int, shard: int = 0, shards: int = 1) -> Batch:
    """One of the `shards` equal parts of a step's batch, as NumPy arrays.

    The whole batch is drawn and then cut, so a run sees the same drops on any number of workers.
    """
    rng = random_stream(config, stage, step)
    count = config.schedule.batch_size
    drops = source.draw(rng, count)
    channel, estimate = observe(drops.channel, _draw_snr_db(config, rng, count), config.system.estimation_error, rng)
    served = rng.random(channel.shape[:2]) >= config.feedback.loss_rate
    seeds = rng.integers(2**31, size=(shards, 2), dtype=np.int32)

    own = slice(shard, None, shards)
    analog = None if drops.analog is None else drops.analog[own]
    if stage == "joint" and _teacher_counts(config, step):
        teacher = _teacher_beams(config, channel[own], served[own], analog)
    else:
        teacher = np.zeros_like(channel[own])
    return Batch(
        channel=pack(channel[own]),
        estimate=pack(estimate[own]),
        teacher=pack(teacher),
        served=served[own].astype(np.float32),
        seed=seeds[shard],
        analog=None if analog is None else pack(analog),
    )


def batches(
    config: Config, source: ChannelSource, stage: str, steps: range, shards: Sequence[int] = (0,), of: int = 1
) -> tf.data.Dataset:
    """For each of the `steps`, these `shards` out of `of`, drawn while the step before is being trained."""

    def draw(position: np.ndarray) -> list[np.ndarray]:
        step, shard = divmod(int(position), len(shards))
        return [part for part in draw_batch(config, source, stage, steps[step], shards[shard], of) if part is not None]

    example = draw(np.array(0))

    def load(position: tf.Tensor) -> Batch:
        parts = tf.numpy_function(draw, [position], [tf.as_dtype(part.dtype) for part in example], stateful=False)
        return Batch(*[tf.ensure_shape(part, like.shape) for part, like in zip(parts, example, strict=True)])

    options = tf.data.Options()
    # There is nothing to tune, and closing an iterator waits up to a minute for the tuner's thread to wake.
    options.autotune.enabled = False
    options.threading.private_threadpool_size = 1
    dataset = tf.data.Dataset.range(len(steps) * len(shards)).map(tf.autograph.experimental.do_not_convert(load))
    return dataset.prefetch(2 * len(shards)).with_options(options)


def _draw_snr_db(config: Config, rng: np.random.Generator, count: int) -> float | np.ndarray:
    if config.training.snr_range_db is None:
        return config.system.snr_db
    low, high = sorted(config.training.snr_range_db)
    return rng.uniform(low, high, (count, config.system.users if config.training.per_user_noise else 1))


def _teacher_counts(config: Config, step: int) -> bool:
    """Whether the supervised term has any weight at this step."""
    schedule = config.schedule
    if config.training.loss == "kd":
        return step < schedule.kd_ramp * schedule.epochs * schedule.steps_per_epoch
    return config.training.loss == "supervised"


def _teacher_beams(config: Config, channel: np.ndarray, served: np.ndarray, analog: np.ndarray | None) -> np.ndarray:
    """The rows of each Wᴴ, [drops, K, M, N], from the true `channel` of the users that are `served` [drops, K]."""
    heard = channel * served[..., None, None]
    if config.training.teacher == "wmmse":
        precoder = wmmse(heard, analog, steps=config.training.teacher_steps)
    else:
        precoder = mmse(heard, analog)
    return precoder.conj().swapaxes(-1, -2)
