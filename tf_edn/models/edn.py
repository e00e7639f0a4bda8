"""The encoder-decoder network that every architecture shares, and the paper's Algorithm 1."""

import contextlib
import random
from collections.abc import Iterator
from functools import partial
from typing import Any, Literal

import keras
import numpy as np
import tensorflow as tf
from numpy.typing import ArrayLike

from tf_edn.config import Config, Schedule, config_from_dict, registry
from tf_edn.errors import InputError
from tf_edn.feedback.codec import ReportCodec
from tf_edn.feedback.layout import FixedLayout
from tf_edn.models import edges
from tf_edn.models.build import build_parts
from tf_edn.models.optimizers import Figures, Phase
from tf_edn.models.parts import Batch, Cell, Parts, Served
from tf_edn.models.weights import digest
from tf_edn.ops.algebra import size, squared_norm
from tf_edn.ops.alignment import aligned_squared_error
from tf_edn.ops.power import radiated
from tf_edn.ops.rate import user_rates

Stage = Literal["joint", "channel"]
Loss = Literal["kd", "supervised", "unsupervised"]


@keras.saving.register_keras_serializable("tf_edn")
class EDN(keras.Model):
    """estimate -> encoder -> code -> channel and beamformer decoders -> ascent -> beams.

    >>> model = tf_edn.Run.open("runs/site").model()
    >>> precoder = model(estimates)
    >>> model.save("site.keras")
    """

    def __init__(self, parts: Parts, config: Config) -> None:
        super().__init__(name="edn")
        self.config = config
        self.encoder = parts.encoder
        self.channel_decoder = parts.channel_decoder
        self.beamformer_decoder = parts.beamformer_decoder
        self.ascent = parts.ascent
        self.link = parts.link
        self.phase_blind = parts.phase_blind
        self.ascend_on_true_channel = parts.ascend_on_true_channel
        self.users, self.subbands, self.schedules = parts.users, parts.subbands, parts.schedules
        self.reconstruction_weight = parts.reconstruction_weight
        self.stage: Stage = "joint"
        # The hash of the encoder's weights as they were loaded, and what their reports are known by.
        self._loaded_digest = self._kept_digest = ""

    def call(
        self,
        estimates: ArrayLike,
        bits: int | None = None,
        analog: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        power_limit: str = "total",
    ) -> tf.Tensor:
        """The precoders W that the base station makes from the users' quantised reports, with Σ_k ‖A W_k‖² ≤ 1.

        Args:
            estimates: complex [drops, K, M, N], or [drops, K, F, M, N] in a wideband system, divided by the noise
                amplitude. For a model trained on a file, that is its values times the run's data scale.
            bits: a report's length on air. None is the default budget.
            analog: A, complex [antennas, N] or [drops, antennas, N], for a hybrid array. None is the config's.
            weights: each user's weight in the sum rate, [K] or [drops, K].
            power_limit: "total", or "per-antenna" for at most 1/N from each.

        Returns:
            complex64 [drops, K, N, M], or [drops, S, K, N, M] in a wideband system.
        """
        estimate = edges.from_estimates(estimates, self.config, self.users)
        cell = edges.cell_of(estimate, self.config, analog, weights, power_limit)
        with tf.init_scope():
            budget = ReportCodec(self.encoder.layout(), self.config.feedback.crc).budget(bits)
        return edges.to_precoder(self.precode(*self.report(estimate, budget), cell)[0], self.config)

    def fit(self, *args: Any, **kwargs: Any) -> keras.callbacks.History:
        """Keras's loop over batches of `tf_edn.training.pipeline`, which needs the optimizers of `configure`."""
        if not hasattr(self, "schedule"):
            raise InputError(
                "this model trains with optimizers of its own: fine-tune it with tf_edn.fit(start_from=...)"
            )
        return super().fit(*args, **kwargs)

    def get_config(self) -> dict[str, Any]:
        return {"config": self.config.model_dump(mode="json"), "digests": [self._loaded_digest, self._kept_digest]}

    @classmethod
    def from_config(cls, config: dict[str, Any], custom_objects: Any = None) -> "EDN":
        model = build_model(config_from_dict(config["config"]))
        model._loaded_digest, model._kept_digest = config["digests"]
        return model

    def get_build_config(self) -> None:
        """None: `from_config` makes every weight."""

    def get_compile_config(self) -> None:
        """None: a run's checkpoint holds the optimizers."""

    def encoder_digest(self) -> str:
        """What this encoder's reports are known by. It changes only when the encoder's weights do."""
        now = digest(self.encoder)
        return self._kept_digest if now == self._loaded_digest else now

    def keep_encoder_digest(self, known_as: str) -> None:
        """Go by the name under which the encoder's present weights were stored."""
        self._loaded_digest, self._kept_digest = digest(self.encoder), known_as

    def report(self, estimate: tf.Tensor, budget: int) -> tuple[tf.Tensor, tf.Tensor]:
        """The `indices` and `budget` that `precode` takes, from every user's `estimate` [drops, K, ...]."""
        drops, users = size(estimate, 0), size(estimate, 1)
        indices = self.encode(tf.reshape(estimate, [-1, *estimate.shape[2:]]), budget)
        with tf.init_scope():
            layout = self.encoder.layout()
        if isinstance(layout, FixedLayout):
            indices = tf.pad(indices, [[0, 0], [0, max(map(len, layout.fields)) - size(indices, 1)]])
        return tf.reshape(indices, [drops, users, size(indices, 1)]), tf.fill([drops, users], budget)

    def encode(self, estimate: tf.Tensor, budget: int) -> tf.Tensor:
        """A user's `estimate` [batch, M, 2N], or [batch, F, M, 2N], to int32 indices [batch, fields]."""
        return self.encoder.quantise(estimate, budget)

    def precode(
        self, indices: tf.Tensor, budget: tf.Tensor, cell: Cell, steps: int | None = None
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """The beams and Ĥ, each [batch * S, K, M, 2N], of int32 `indices` [batch, K, fields], `budget` [batch, K]."""
        if self.link is not None:
            return self.serve(indices, budget, cell, steps)[:2]
        beams, belief = self._decode(indices, budget, self._by_subband(cell), steps)
        return beams, self.channel_decoder.channel(belief)

    def serve(self, indices: tf.Tensor, budget: tf.Tensor, cell: Cell, steps: int | None = None) -> Served:
        """What `precode` gives, and each user's expected rate [batch, K] if the model `schedules`."""
        cell = self._by_subband(cell)
        beams, belief = self._decode(indices, budget, cell, steps)
        band, rates = self.config.system.grid, None
        shares = (band.widths / band.samples).astype(np.float32)[:, None]
        if self.link is not None:
            beams, _, rates, _ = self.link(beams, belief, cell, shares)
        elif self.schedules:
            rates = self.ascent.expected_rates(beams, belief, cell)
            rates = tf.reduce_sum(shares * tf.reshape(rates, [-1, self.subbands, size(rates, 1)]), axis=1)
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

        return cell._replace(served=repeat(cell.served), weights=repeat(cell.weights), staleness=repeat(cell.staleness))

    def configure(self, schedule: Schedule, loss: Loss = "kd", freeze_encoder: bool = False) -> None:
        """Create fresh optimizers. Their variables hold all of training's state beside the weights."""
        self.schedule, self.objective = schedule, loss
        frozen = {id(weight) for weight in self.encoder.weights} if freeze_encoder else set()

        def free(*parts: keras.Model) -> list[keras.Variable]:
            unique = {id(weight): weight for part in parts for weight in part.trainable_weights}
            return [weight for key, weight in unique.items() if key not in frozen]

        encoder, channel = free(self.encoder), free(self.link or self.channel_decoder)
        decoder = free(
            self.beamformer_decoder, self.ascent, *[self.channel_decoder] * (not self.ascend_on_true_channel)
        )
        self.joint_batches = schedule.epochs * schedule.steps_per_epoch
        joint = partial(Phase, schedule=schedule, batches=self.joint_batches)
        self.encoder_phase = joint(
            encoder, learning_rate=schedule.encoder_learning_rate, repeats=schedule.encoder_steps if encoder else 0
        )
        self.decoder_phase = joint(
            decoder, learning_rate=schedule.decoder_learning_rate, repeats=schedule.decoder_steps
        )
        self.channel_phase = Phase(
            channel, schedule, schedule.channel_learning_rate, 1, schedule.channel_epochs * schedule.steps_per_epoch
        )
        self.compile(optimizer=None, jit_compile=schedule.xla)

    @property
    def phases(self) -> dict[str, Phase]:
        return {"encoder": self.encoder_phase, "decoder": self.decoder_phase, "channel": self.channel_phase}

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
        if self.reconstruction_weight:
            loss += self.reconstruction_weight * self.channel_decoder.loss_on(
                belief, batch._replace(served=cell.served)
            )
        return {"loss": loss, "sum_rate": rate, "teacher_distance": distance, "alpha": alpha}

    def _teacher_errors(self, batch: Batch, beams: tf.Tensor) -> tf.Tensor:
        # At the antennas, because digital weights grow without bound as the analog columns align.
        ours, theirs = radiated(beams, batch.analog), radiated(batch.teacher, batch.analog)
        return aligned_squared_error(ours, theirs) if self.phase_blind else squared_norm(ours - theirs, axes=2)

    def _channel_loss(self, batch: Batch, code: Any) -> Figures:
        cell = self._cell(batch)
        belief = self.channel_decoder(code, cell, training=True)
        if self.link is not None:
            start = self.beamformer_decoder(code, belief, cell)
            beams = self.ascent(start, belief, cell, steps=self.ascent.inference_steps)
            return {"loss": self.link.loss_on(beams, belief, cell, batch.samples, self.subbands)}
        return {"loss": self.channel_decoder.loss_on(belief, batch._replace(served=cell.served))}

    def _cell(self, batch: Batch) -> Cell:
        weights = batch.weights if self.schedules else None
        return self._by_subband(Cell(batch.served, batch.analog, weights, staleness=batch.staleness))


def build_model(config: Config) -> EDN:
    """An untrained EDN whose weights all exist, and depend on `config.seed` alone."""
    if config.architecture not in registry.ARCHITECTURES.own:
        # Its section was not checked if it was registered after the config was made.
        config = config_from_dict(config.model_dump(mode="json"))
    system = config.system
    with _seeded(config.seed):
        model = EDN(build_parts(config), config)
        estimate = tf.ones([1, system.users, *system.channel_shape[:-1], 2 * system.ports])
        analog = tf.eye(system.array.antennas, 2 * system.ports, [1]) if system.hybrid else None
        model.serve(*model.report(estimate, 0), Cell(tf.ones([1, system.users]), analog))
    for part in (model, model.encoder, model.channel_decoder, model.beamformer_decoder, model.ascent, model.link):
        if part is not None:
            part.built = True
    return model


@contextlib.contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """Keras's initializers take their seeds from Python's generator, which is put back afterwards, as is NumPy's."""
    python_state, numpy_state = random.getstate(), np.random.get_state()  # noqa: NPY002
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    try:
        yield
    finally:
        random.setstate(python_state)
        np.random.set_state(numpy_state)  # noqa: NPY002


def _mean_sum(values: tf.Tensor, weights: tf.Tensor | None = None) -> tf.Tensor:
    """The mean over drops of the weighted sum over users. Both are [batch, K]."""
    return tf.reduce_mean(tf.reduce_sum(values if weights is None else values * weights, axis=-1))
