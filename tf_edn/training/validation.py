"""A quick look at the deployed model after each epoch: real indices, and the rate on the true channel."""

import numpy as np
import tensorflow as tf

from tf_edn.channels.drops import ChannelSource, Drops, random_stream
from tf_edn.channels.observe import observe
from tf_edn.config import Config
from tf_edn.feedback.layout import FixedLayout
from tf_edn.models.edn import EDN
from tf_edn.models.parts import Cell
from tf_edn.ops.algebra import pack, squared_norm
from tf_edn.ops.alignment import aligned_squared_error
from tf_edn.ops.rate import sum_rate
from tf_edn.training.pipeline import sample_subbands

# A report for several subbands costs more and tells more, so it counts as several.
_REPORTS = 512


class Validation:
    """The same held-out drops every time, at the config's SNR and default budget. Nothing is selected on them."""

    def __init__(self, model: EDN, config: Config, source: ChannelSource) -> None:
        rng = random_stream(config, "validation")
        drops = source.draw(rng, max(2, _REPORTS // min(config.system.subbands, 4) // config.system.users))
        snr_db = config.snr_exponent * config.system.snr_db
        channel, estimate = observe(drops.channel, snr_db, config.system.estimation_error, rng)
        channel = np.concatenate(sample_subbands(Drops(channel).full, drops.band or config.system.grid, rng))
        self._inputs = pack(channel), pack(estimate), None if drops.analog is None else pack(drops.analog)
        self._model = model
        layout = model.encoder.layout()
        self._budget = layout.default if isinstance(layout, FixedLayout) else 0
        self._measure = tf.function(self._figures, autograph=False)

    def __call__(self) -> dict[str, float]:
        rate, nmse = self._measure(*self._inputs)
        return {"held_out_rate": float(rate), "held_out_nmse_db": float(10 * np.log10(max(float(nmse), 1e-12)))}

    def _figures(
        self, channel: tf.Tensor, estimate: tf.Tensor, analog: tf.Tensor | None
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """The mean sum rate and NMSE on `channel` [drops * S, K, M, 2N], from each user's `estimate`."""
        cell = Cell(tf.ones(estimate.shape[:2]), analog)
        beams, decoded = self._model.precode(*self._model.report(estimate, self._budget), cell)
        nmse = tf.math.divide_no_nan(aligned_squared_error(decoded, channel), squared_norm(channel, axes=2))
        return tf.reduce_mean(sum_rate(channel, beams)), tf.reduce_mean(nmse)
