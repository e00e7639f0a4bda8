"""The settings of the structured architecture."""

from typing import Annotated, Any, ClassVar

from pydantic import Field

from tf_edn.config.section import (
    BatchSize,
    Epochs,
    EpochSteps,
    NonNegative,
    Positive,
    Probability,
    Ramp,
    Schedule,
    Section,
    Steps,
    Width,
)

MAX_LAYERS = 4

StageBits = Annotated[int, Field(ge=6, le=14)]
SearchWidth = Annotated[int, Field(ge=1, le=64)]


class StructuredSchedule(Schedule):
    epochs: Epochs = 12
    channel_epochs: Epochs = 1
    steps_per_epoch: EpochSteps = 100
    batch_size: BatchSize = 16
    encoder_learning_rate: Positive = 5e-4
    decoder_learning_rate: Positive = 1e-2
    channel_learning_rate: Positive = 1e-2
    kd_weight: NonNegative = 30.0
    kd_ramp: Ramp = 0.1


class Codec(Section):
    # About 4 suits 16 RF chains.
    anchor_bits: Annotated[int, Field(ge=1, le=10)] = 8
    # About what an early stage spends on its atom and its coefficient together. 11 or 12 suits a few sharp paths.
    stage_bits: StageBits = 10
    # The same after the first two stages, where the paths are weaker and their directions matter less.
    late_stage_bits: StageBits = 8
    # The level gets 1 + bits/22, from this up to 5. Raise it if users' gains differ widely.
    min_level_bits: Annotated[int, Field(ge=1, le=7)] = 2
    # How finely the level tells the report's error, beside its gain.
    level_error_weight: NonNegative = 1.0
    # None tries each number of layers on the training channels.
    layers: Annotated[int, Field(ge=1, le=MAX_LAYERS)] | None = None
    # How many codes the search keeps at each stage. The search is most of a training step, so it is narrower there.
    search_width: SearchWidth = 32
    # Keep fewer anchors, shortlisted atoms and final codes, which the best report seldom needs.
    taper: bool = False
    training_width: SearchWidth = 4
    # The channels for the codebooks' first fit.
    fit_channels: Annotated[int, Field(ge=64, le=200_000)] = 16_000


class Nr(Section):
    """The codec that serves any NR band, at any length of report."""

    # Paths that the search keeps: for `encode`, for a stream and a device, which have a deadline, and in training.
    search_width: SearchWidth = 32
    stream_search_width: SearchWidth = 2
    training_width: SearchWidth = 1
    # The width of the network that tells where the missing power lies.
    context_units: Annotated[int, Field(ge=1, le=256)] = 32
    # How much each layer counts in a report of 124 bits. Longer reports raise the later ones.
    layer_weights: tuple[Probability, Probability, Probability, Probability] = (1.0, 0.42, 0.33, 0.3)
    # The lengths from which a user with equally strong layers reports a second, a third and a fourth one. A layer with
    # a quarter of the first's power needs twice the bits.
    rank_bits: tuple[Positive, Positive, Positive] = (12.0, 50.0, 55.0)
    # Uneven weights are multiplied by each report's error to this power, which moves rate to the users who are known
    # least well. With 0, the precoder maximises exactly the weighted sum rate.
    error_tilt: Annotated[float, Field(ge=0, le=1)] = 0.1
    # The codec's fit: its users, its steps from nothing and when fine-tuning, the users in a step, and the first rate.
    # A longer fit needs a lower rate: 6,000 steps from 0.004 leave the first pass only a few vectors in use.
    fit_users: Annotated[int, Field(ge=8, le=1_000_000)] = 16_000
    fit_steps: Annotated[int, Field(ge=0, le=1_000_000)] = 2000
    tuning_steps: Annotated[int, Field(ge=0, le=1_000_000)] = 200
    fit_batch: Annotated[int, Field(ge=1, le=1024)] = 48
    fit_learning_rate: Positive = 0.003


class Structured(Section):
    VERSION_1: ClassVar[dict[str, Any]] = {"selection_rounds": 0}

    codec: Codec = Codec()
    # None keeps a codec that is tied to the system's band.
    nr: Nr | None = None
    # The width of the base station's small networks.
    hidden: Width = 32
    # Each round inverts one matrix. With none, the ascent starts from equal-power regularised zero forcing.
    rounds: Steps = 3
    # The most extra rounds for an overloaded cell or unequal weights. With none, correlated users are all served.
    selection_rounds: Steps = 8
    # With the NR codec, the most users that reach the precoder. More candidates are cut to this first.
    shortlist: Annotated[int, Field(ge=1, le=256)] = 16
    # Each handles a matrix that is four times worse conditioned. Use 11 if users' gains differ by tens of dB.
    inverse_steps: Annotated[int, Field(ge=3, le=12)] = 8
    # The ascent's steps, Q_t and Q_i in the paper. They matter most for short reports.
    train_steps: Steps = 3
    inference_steps: Steps = 3
    schedule: StructuredSchedule = StructuredSchedule()
