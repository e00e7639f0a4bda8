"""The encoder and the channel decoder as an autoencoder, ahead of the joint training."""

import numpy as np
import tensorflow as tf

from tf_edn.channels.drops import ChannelSource
from tf_edn.channels.observe import observe
from tf_edn.config.schema import Config
from tf_edn.models.optimizers import Figures, Phase
from tf_edn.models.parts import Batch, Cell, ChannelDecoder, Encoder
from tf_edn.ops.algebra import pack
from tf_edn.progress import track

# Receive antennas in a batch. These networks see one user at a time, so the number of drops does not matter.
_BATCH_ROWS = 256


def draw_channels(
    config: Config, source: ChannelSource, rng: np.random.Generator, drops: int, over_range: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """Channels and their estimates [drops, K, M, 2N], over the SNRs of training or else at the system's."""
    snr_db: float | np.ndarray = config.system.snr_db
    if over_range and config.training.snr_range_db:
        snr_db = rng.uniform(*config.training.snr_range_db, (drops, config.system.users))
    channel, estimate = observe(
        source.draw(rng, drops).channel, config.snr_exponent * snr_db, config.system.estimation_error, rng
    )
    return pack(channel), pack(estimate)


def pretrain(
    config: Config, decoder: ChannelDecoder, encoder: Encoder, source: ChannelSource, rng: np.random.Generator
) -> None:
    """Lower the decoded channel's error. Without an ascent, a step costs a small part of a joint one."""
    settings, system = config.paper, config.system
    if not settings.pretrain_steps:
        return
    weights = encoder.trainable_weights + decoder.trainable_weights
    schedule = settings.schedule.model_copy(update={"optimizer": "adam", "final_learning_share": 0.02})
    phase = Phase(weights, schedule, settings.pretrain_learning_rate, 1, settings.pretrain_steps)

    @tf.function(autograph=False)
    def step(channel: tf.Tensor, estimate: tf.Tensor, seed: tf.Tensor) -> None:
        batch = Batch(channel, estimate, channel, tf.ones(channel.shape[:2]), seed)

        def objective() -> Figures:
            belief = decoder(encoder(batch, encoder.draw_link(batch)), Cell(batch.served), training=True)
            # In logarithms, so that the gradient keeps its size as the error falls.
            return {"loss": tf.math.log(decoder.loss_on(belief, batch) + 1e-6)}

        phase.descend(objective)

    drops = -(-_BATCH_ROWS // (system.users * system.user_antennas))
    for _ in track(range(settings.pretrain_steps), "learning to reconstruct"):
        step(*draw_channels(config, source, rng, drops), rng.integers(2**31, size=2, dtype=np.int32))
