"""The four parts that an architecture supplies to the EDN.

Complex tensors are real, with the last axis holding the real parts and then the imaginary ones.
A channel is [batch, K, M, 2N]. A precoder is held as `beams`, the rows of each Wᴴ, in the same shape.

In a wideband system the S subbands are more batch. A user's estimate is [F, M, 2N], and a code holds `batch` drops.
From the channel decoder's result on, each drop is S narrowband ones in a row, and so is the cell that the decoders get.
"""

from typing import Any, NamedTuple

import keras
import numpy as np
import tensorflow as tf

from tf_edn.channels.drops import ChannelSource
from tf_edn.feedback.layout import ReportLayout


class Batch(NamedTuple):
    """One training step's drops."""

    channel: tf.Tensor  # [batch * S, K, M, 2N], divided by the noise amplitude: one sample of each subband
    estimate: tf.Tensor  # [batch, K, M, 2N], or [batch, K, F, M, 2N] in a wideband system
    teacher: tf.Tensor  # [batch * S, K, M, 2N], the beams that KD imitates
    served: tf.Tensor  # [batch, K], 0 where a report is lost
    seed: tf.Tensor  # int32 [2]: every random draw in a step is a stateless function of it
    analog: tf.Tensor | None = None  # [batch, antennas, 2N]
    weights: tf.Tensor | None = None  # [batch, K], of each user's rate, with a mean of 1
    edges: tf.Tensor | None = None  # int32 [any]: those of the estimate's band, where it is not the system's
    subband: tf.Tensor | None = None  # int32 [S]: then, which of its subbands each of a drop's samples lies in
    staleness: tf.Tensor | None = None  # [batch, K]: as in `Cell`
    samples: tf.Tensor | None = None  # [batch * S, any, K, M, 2N]: more of each subband, to calibrate rates on

    def present(self) -> dict[str, tf.Tensor]:
        """The fields that are not None, by name, for the places that can carry only tensors."""
        return {name: value for name, value in self._asdict().items() if value is not None}


class Cell(NamedTuple):
    """What the base station knows beside the reports."""

    served: tf.Tensor  # [batch, K]
    analog: tf.Tensor | None = None  # [batch, antennas, 2N]
    weights: tf.Tensor | None = None  # [batch, K], of each user's rate: at least 0, and of any scale
    per_antenna: bool = False  # each antenna sends at most 1/N. A Python value, so each choice has its own graph
    staleness: tf.Tensor | None = None  # [batch, K]: the share of the channel's power that has left the reported layers


class Served(NamedTuple):
    """What the base station makes of the reports."""

    beams: tf.Tensor  # [batch * S, K, M, 2N]
    channel: tf.Tensor  # [batch * S, K, M, 2N]: Ĥ
    rates: tf.Tensor | None  # [batch, K]: the expected bit/s/Hz over the band, if the architecture can tell


class Part(keras.Model):
    """A part makes its weights in `__init__`, or holds layers that make theirs when first called."""

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        # Keras's own refuses an argument that mixes tensors with Python values, as a cell does.
        return self.call(*args, **kwargs)


class Encoder(Part):
    """The user's side, with the inverse of its quantiser. A `code` is what the decoders read."""

    def prepare(self, source: ChannelSource, rng: np.random.Generator) -> None:
        """Initialise the weights from data, before training. Wrap long loops in `tf_edn.progress.track`."""

    def adapt(self, source: ChannelSource, rng: np.random.Generator) -> None:
        """Before fine-tuning, refit what `prepare` measured and no gradient reaches, such as gain levels."""

    def calibrate(self, source: ChannelSource, rng: np.random.Generator) -> None:
        """Fit what depends on the trained weights, such as entropy tables."""

    def layout(self) -> ReportLayout:
        """How the indices become bytes."""
        raise NotImplementedError

    def quantise(self, estimate: tf.Tensor, budget: int) -> tf.Tensor:
        """[batch, M, 2N], or [batch, F, M, 2N], to int32 [batch, fields] at a position in the layout's budgets."""
        raise NotImplementedError

    def quantise_on(self, edges: tf.Tensor, estimate: tf.Tensor, budget: int) -> tf.Tensor:
        """`quantise` on the band of int32 `edges` [S + 1], which only an encoder for any band needs to read."""
        return self.quantise(estimate, budget)

    def dequantise(self, indices: tf.Tensor, budget: tf.Tensor) -> Any:
        """The code of int32 `indices` [batch, K, fields], zero-padded, at int32 `budget` [batch, K]."""
        raise NotImplementedError

    def draw_link(self, batch: Batch) -> Any:
        """What stays fixed over the alternating steps on one batch, such as the feedback error.

        Bit errors belong here only without a CRC: with one, they are lost reports in `batch.served` already.
        """

    def call(self, batch: Batch, link: Any) -> Any:
        """The code that the base station receives, differentiable in the encoder's weights."""
        raise NotImplementedError

    def mismatch(self, edges: tf.Tensor, estimate: tf.Tensor, indices: tf.Tensor, budget: int) -> tf.Tensor:
        """A scalar loss that falls as this encoder comes to agree with one whose `quantise_on` gave `indices`.

        By default it is the squared distance between their codes, which suits an encoder that is a network.
        """
        estimate, served = estimate[:, None], tf.ones([estimate.shape[0], 1])
        batch = Batch(estimate, estimate, estimate, served, tf.zeros(2, tf.int32))
        ours, theirs = (
            self(batch, self.draw_link(batch)),
            self.dequantise(indices[:, None], tf.fill(served.shape, budget)),
        )
        pairs = zip(tf.nest.flatten(ours), tf.nest.flatten(theirs), strict=True)
        return tf.add_n([tf.reduce_mean(tf.square(own - tf.stop_gradient(other))) for own, other in pairs])


class ChannelDecoder(Part):
    """From a code to a `belief`: the decoded channel, in the form that the ascent works on."""

    def call(self, code: Any, cell: Cell, training: bool = False) -> Any:
        raise NotImplementedError

    def channel(self, belief: Any) -> tf.Tensor:
        """Ĥ, [batch, K, M, 2N]."""
        raise NotImplementedError

    def loss_on(self, belief: Any, batch: Batch) -> tf.Tensor:
        """The scalar that the last stage minimises. `batch.served` has a row for each row of `batch.channel`."""
        raise NotImplementedError


class BeamformerDecoder(Part):
    """From a code and a belief to the `start` of the ascent. `seed` is given only in training."""

    def call(self, code: Any, belief: Any, cell: Cell, seed: tf.Tensor | None = None) -> Any:
        raise NotImplementedError


class Ascent(Part):
    """From a start to beams [batch, K, M, 2N] within the power limit, zero for users who are not served."""

    train_steps: int
    inference_steps: int

    def call(self, start: Any, belief: Any, cell: Cell, steps: int) -> tf.Tensor:
        raise NotImplementedError

    def expected_rates(self, beams: tf.Tensor, belief: Any, cell: Cell) -> tf.Tensor:
        """The bit/s/Hz [batch, K] that each user can expect from `beams`. Needed if `Parts.schedules`."""
        raise NotImplementedError


class Parts(NamedTuple):
    encoder: Encoder
    channel_decoder: ChannelDecoder
    beamformer_decoder: BeamformerDecoder
    ascent: Ascent
    # Reports drop each user's phase (a unitary matrix for M > 1), so losses align to it first.
    phase_blind: bool
    # The first stage's ascent sees the true channel, as in the paper, and not the channel decoder's.
    ascend_on_true_channel: bool
    # The K that the decoders are tied to, or None for any.
    users: int | None
    # S, the precoders that one report gives.
    subbands: int = 1
    # The decoders honour a cell's `weights` and `per_antenna`, and the ascent has `expected_rates`.
    schedules: bool = False
    # The weight of the channel decoder's loss in the joint stage, which then must not `ascend_on_true_channel`.
    reconstruction_weight: float = 0.0
    # What tells each layer's SINR and a rate's spread: see `tf_edn.models.station.link`.
    link: Any = None
