"""The encoder-decoder network that both architectures share, and the paper's Algorithm 1."""

from functools import partial
from typing import Any, Literal

import keras
import tensorflow as tf

from tf_edn.config.section import Schedule
from tf_edn.errors import InputError
from tf_edn.models.optimizers import Figures, Phase
from tf_edn.models.parts import Batch, Cell, Parts, Served
from tf_edn.ops.algebra import size, squared_norm
from tf_edn.ops.alignment import aligned_squared_error
from tf_edn.ops.power import radiated
from tf_edn.ops.rate import user_rates

Stage = Literal["joint", "channel"]
Loss = Literal["kd", "supervised", "unsupervised"]


class EDN(keras.Model):
    """estimate -> encoder -> code -> channel and beamformer decoders -> ascent -> beams."""

    def __init__(self, parts: Parts) -> None:
        super().__init__(name="edn")
        self.encoder = parts.encoder
        self.channel_decoder = parts.channel_decoder
        self.beamformer_decoder = parts.beamformer_decoder
        self.ascent = parts.ascent
        self.phase_blind = parts.phase_blind
        self.ascend_on_true_channel = parts.ascend_on_true_channel
        self.users, self.subbands, self.schedules = parts.users, parts.subbands, parts.schedules
        self.stage: Stage = "joint"

    def encode(self, estimate: tf.Tensor, budget: int) -> tf.Tensor:
        """A user's `estimate` [batch, M, 2N], or [batch, F, M, 2N], to int32 indices [batch, fields]."""
        return self.encoder.quantise(estimate, budget)

    def precode(
        self, indices: tf.Tensor, budget: tf.Tensor, cell: Cell, steps: int | None = None
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """The beams and Ĥ, each [batch * S, K, M, 2N], of int32 `indices` [batch, K, fields], `budget` [batch, K]."""
        beams, belief = self._decode(indices, budget, self._by_subband(cell), steps)
        return beams, self.channel_decoder.channel(belief)

    def serve(self, indices: tf.Tensor, budget: tf.Tensor, cell: Cell, steps: int | None = None) -> Served:
        """What `precode` gives, and each user's expected rate [batch, K] if the model `schedules`."""
        cell = self._by_subband(cell)
        beams, belief = self._decode(indices, budget, cell, steps)
        rates = self.ascent.expected_rates(beams, belief, cell) if self.schedules else None
        if rates is not None and self.subbands > 1:
            rates = tf.reduce_mean(tf.reshape(rates, [-1, self.subbands, size(rates, 1)]), axis=1)
        return Served(beams, self.channel_decoder.channel(belief), rates)

    def _decode(self, indices: tf.Tensor, budget: tf.Tensor, cell: Cell, steps: int | None) -> tuple[tf.Tensor, Any]:
        if not self.schedules and (cell.weights is not None or cell.per_antenna):
            raise InputError("this architecture cannot honour weights or a per-antenna power limit")
        code = self.encoder.dequantise(indices, budget)
        belief = self.channel_decoder(code, cell, training=False)
        start = self.beamformer_decoder(code, belief, cell)
        return self.ascent(start, belief, cell, steps=self.ascent.inference_steps if steps is None else steps), belief

    def _by_subband(self, cell: Cell) -> Cell:
        """Each drop S times in a row."""

        def repeat(values: tf.Tensor | None) -> tf.Tensor | None:
            if values is None or self.subbands == 1:
                return values
            return tf.reshape(tf.tile(values, [1, self.subbands]), [-1, size(values, 1)])

        return cell._replace(served=repeat(cell.served), weights=repeat(cell.weights))

    def configure(self, schedule: Schedule, loss: Loss = "kd") -> None:
        """Create fresh optimizers. Their variables hold all of training's state beside the weights."""
        self.schedule, self.objective = schedule, loss
        decoder = self.beamformer_decoder.trainable_weights + self.ascent.trainable_weights
        channel = self.channel_decoder.trainable_weights
        if not self.ascend_on_true_channel:
            decoder += channel
        self.joint_batches = schedule.epochs * schedule.steps_per_epoch
        joint = partial(Phase, schedule=schedule, batches=self.joint_batches)
        self.encoder_phase = joint(
            self.encoder.trainable_weights, learning_rate=schedule.encoder_learning_rate, repeats=schedule.encoder_steps
        )
        self.decoder_phase = joint(
            decoder, learning_rate=schedule.decoder_learning_rate, repeats=schedule.decoder_steps
        )
        self.channel_phase = Phase(
            channel, schedule, schedule.channel_learning_rate, 1, schedule.channel_epochs * schedule.steps_per_epoch
        )
        self.compile(optimizer=None, jit_compile=schedule.xla)

    @property
    def optimizers(self) -> dict[str, keras.optimizers.Optimizer]:
        phases = {"encoder": self.encoder_phase, "decoder": self.decoder_phase, "channel": self.channel_phase}
        return {name: phase.optimizer for name, phase in phases.items()}

    @property
    def metrics(self) -> list[keras.Metric]:
        """None, or `fit` would report Keras's idle loss tracker in place of the channel stage's loss."""
        return []

    def set_stage(self, stage: Stage) -> None:
        """Choose what `train_step` trains. A function traced before this call keeps the old stage."""
        self.stage = stage
        self.train_function = None

    def alpha(self) -> tf.Tensor:
        """The rate's share of the loss. Under KD it rises from 0 to 1 with the steps taken."""
        if self.objective != "kd":
            return tf.constant(float(self.objective == "unsupervised"))
        phases = [phase for phase in (self.encoder_phase, self.decoder_phase) if phase.weights]
        taken = sum(tf.cast(phase.optimizer.iterations, tf.float32) for phase in phases)
        ramp = self.schedule.kd_ramp * self.joint_batches * sum(phase.repeats for phase in phases)
        return tf.minimum(taken / max(ramp, 1.0), 1.0)

    def train_step(self, batch: Batch) -> Figures:
        """One batch of Algorithm 1. The figures are means over this replica's drops."""
        link = self.encoder.draw_link(batch)
        if self.stage == "channel":
            return self.channel_phase.descend(partial(self._channel_loss, batch, self.encoder(batch, link)))

        alpha = self.alpha()
        figures: Figures = {}
        for _ in range(self.encoder_phase.repeats):
            figures = self.encoder_phase.descend(lambda: self._kd_loss(batch, self.encoder(batch, link), alpha))
        code = self.encoder(batch, link)
        for step in range(self.decoder_phase.repeats):
            seed = tf.random.experimental.stateless_fold_in(batch.seed, step)
            update = self.decoder_phase.descend(partial(self._kd_loss, batch, code, alpha, seed))
            # Only the first pass sees the batch before the weights have been fitted to it.
            figures = figures or update
        return figures

    def _kd_loss(self, batch: Batch, code: Any, alpha: tf.Tensor, seed: tf.Tensor | None = None) -> Figures:
        """-α R(H, W) + (1 - α) λ ‖teacher - W‖², after Q_t steps. With a `seed` the decoders are in training mode."""
        cell = self._cell(batch)
        if self.ascend_on_true_channel:
            belief = batch.channel
        else:
            belief = self.channel_decoder(code, cell, training=seed is not None)
        start = self.beamformer_decoder(code, belief, cell, seed=seed)
        beams = self.ascent(start, belief, cell, steps=self.ascent.train_steps)
        rates = user_rates(batch.channel, beams)
        rate, distance = _mean_sum(rates), _mean_sum(self._teacher_errors(batch, beams), cell.served)
        loss = -alpha * _mean_sum(rates, cell.weights) + (1 - alpha) * self.schedule.kd_weight * distance
        return {"loss": loss, "sum_rate": rate, "teacher_distance": distance, "alpha": alpha}

    def _teacher_errors(self, batch: Batch, beams: tf.Tensor) -> tf.Tensor:
        # At the antennas, because digital weights grow without bound as the analog columns align.
        ours, theirs = radiated(beams, batch.analog), radiated(batch.teacher, batch.analog)
        return aligned_squared_error(ours, theirs) if self.phase_blind else squared_norm(ours - theirs, axes=2)

    def _channel_loss(self, batch: Batch, code: Any) -> Figures:
        cell = self._cell(batch)
        belief = self.channel_decoder(code, cell, training=True)
        return {"loss": self.channel_decoder.loss_on(belief, batch._replace(served=cell.served))}

    def _cell(self, batch: Batch) -> Cell:
        return self._by_subband(Cell(batch.served, batch.analog, batch.weights if self.schedules else None))


def _mean_sum(values: tf.Tensor, weights: tf.Tensor | None = None) -> tf.Tensor:
    """The mean over drops of the weighted sum over users. Both are [batch, K]."""
    return tf.reduce_mean(tf.reduce_sum(values if weights is None else values * weights, axis=-1))
