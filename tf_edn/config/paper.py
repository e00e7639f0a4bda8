"""The settings of the paper architecture. docs/paper.md says how the defaults were chosen."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from tf_edn import limits
from tf_edn.config.section import NonNegative, Positive, Probability, Schedule, Section, Steps, Width

Hidden = Annotated[tuple[Width, ...], Field(max_length=8)]
# YAML reads a bare `true` as a boolean.
AscentChannel = Annotated[Literal["true", "decoded"], BeforeValidator(lambda name: "true" if name is True else name)]


class PaperSchedule(Schedule):
    epochs: Annotated[int, Field(ge=0, le=100_000)] = 28
    channel_epochs: Annotated[int, Field(ge=0, le=100_000)] = 28
    batch_size: Annotated[int, Field(ge=1, le=limits.MAX_BATCH)] = 64
    encoder_learning_rate: Positive = 4e-3
    decoder_learning_rate: Positive = 4e-3
    channel_learning_rate: Positive = 1e-2
    kd_weight: NonNegative = 1000.0
    kd_ramp: Annotated[float, Field(gt=0, le=1)] = 1.0


class Paper(Section):
    encoder_units: Hidden = (256,)
    beamformer_units: Hidden = (512,)
    channel_units: Hidden = (256, 256)
    # Of the LeakyReLU in the encoder and the beamformer decoder.
    negative_slope: Probability = 0.5
    dropout: Annotated[float, Field(ge=0, lt=1)] = 0.2
    # For each receive antenna: the latent's size, and the bits of each entry before entropy coding.
    latent_size: Annotated[int, Field(ge=1, le=256)] = 60
    latent_bits: Annotated[int, Field(ge=1, le=8)] = 2
    # The variance of the Gaussian error that training adds to the quantised latent.
    feedback_error: NonNegative = 0.0
    # The ascent's step size, and its numbers of steps Q_t and Q_i.
    ascent_step: Positive = 1e-3
    train_steps: Steps = 5
    inference_steps: Steps = 10
    # The channel that the ascent sees in training. Deployed, it is always the decoded one.
    ascent_channel: AscentChannel = "true"
    schedule: PaperSchedule = PaperSchedule()
