"""The settings of the paper architecture."""

from typing import Annotated, Literal

from pydantic import Field

from tf_edn.config.section import NonNegative, Positive, Schedule, Section, Steps, Width

Hidden = Annotated[tuple[Width, ...], Field(max_length=8)]


class PaperSchedule(Schedule):
    pass


class Paper(Section):
    encoder_units: Hidden = (256, 256)
    beamformer_units: Hidden = (512,)
    channel_units: Hidden = (256, 256)
    dropout: Annotated[float, Field(ge=0, lt=1)] = 0.2
    # For each receive antenna: the latent's size, and the bits of each entry before entropy coding.
    latent_size: Annotated[int, Field(ge=1, le=256)] = 40
    latent_bits: Annotated[int, Field(ge=1, le=8)] = 3
    # The variance of the Gaussian error that training adds to the quantised latent.
    feedback_error: NonNegative = 0.0
    ascent_step: Positive = 1e-3
    train_steps: Steps = 5
    inference_steps: Steps = 10
    # The channel that the ascent sees in training. Deployed, it is always the decoded one.
    ascent_channel: Literal["true", "decoded"] = "true"
    schedule: PaperSchedule = PaperSchedule()
