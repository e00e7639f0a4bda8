"""The settings of the paper architecture. docs/paper.md says how the defaults were chosen."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, TypeAdapter, ValidationError, model_validator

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

Hidden = Annotated[tuple[Width, ...], Field(max_length=8)]
# YAML reads a bare `true` as a boolean.
AscentChannel = Annotated[Literal["true", "decoded"], BeforeValidator(lambda name: "true" if name is True else name)]

# Without the additions that the paper does not have.
_PLAIN: dict[str, Any] = {
    "ascent": "fixed",
    "ascent_channel": "true",
    "error_weight": 0.0,
    "separate_gain": False,
    "matched_start": False,
    "pretrain_steps": 0,
    "reconstruction_weight": 0.0,
    "inference_steps": 10,
}
# The defaults under `as_written`. The finest quantiser stands in for none wherever indices are needed.
_AS_WRITTEN = _PLAIN | {"ascent_step": 1e-4, "feedback_error": 0.1, "latent_bits": 8, "output_scale": 0.05}
# An epoch is one batch. The paper gives neither the epochs nor the last stage's rate.
_SCHEDULE_AS_WRITTEN = {
    "epochs": 150,
    "kd_weight": 1.0,
    "channel_epochs": 200,
    "steps_per_epoch": 1,
    "batch_size": 128,
    "encoder_steps": 2,
    "decoder_steps": 8,
    "optimizer": "sgd",
    "encoder_learning_rate": 1e-4,
    "decoder_learning_rate": 1e-4,
    "channel_learning_rate": 1.0,
    "final_learning_share": 1.0,
    "clip_norm": 1e12,
}


class PaperSchedule(Schedule):
    epochs: Epochs = 16
    channel_epochs: Epochs = 8
    steps_per_epoch: EpochSteps = 25
    batch_size: BatchSize = 16
    encoder_learning_rate: Positive = 1e-4
    decoder_learning_rate: Positive = 5e-4
    channel_learning_rate: Positive = 3e-4
    kd_weight: NonNegative = 1000.0
    kd_ramp: Ramp = 1.0

    VERSION_1: ClassVar[dict[str, Any]] = {
        "epochs": 28,
        "channel_epochs": 28,
        "steps_per_epoch": 50,
        "batch_size": 64,
        "encoder_learning_rate": 4e-3,
        "decoder_learning_rate": 4e-3,
        "channel_learning_rate": 1e-2,
        "kd_weight": 1000.0,
    }


class Paper(Section):
    # For study only: the paper's normalisation, unprojected ascent and continuous latent, and its values as defaults.
    as_written: bool = False
    encoder_units: Hidden = (256, 256)
    beamformer_units: Hidden = (512,)
    channel_units: Hidden = (256, 256)
    # Of the LeakyReLU in the encoder and the beamformer decoder.
    negative_slope: Probability = 0.2
    dropout: Annotated[float, Field(ge=0, lt=1)] = 0.2
    # For each receive antenna: the latent's size, and the bits of each entry before entropy coding.
    latent_size: Annotated[int, Field(ge=1, le=256)] = 40
    latent_bits: Annotated[int, Field(ge=1, le=8)] = 3
    # The networks see a channel of unit norm, and the report carries the norm in a field of its own.
    separate_gain: bool = True
    # The beamformer decoder's output corrects the decoded channel's matched filter. It needs ascent_channel=decoded.
    matched_start: bool = True
    # Without it, the size of that decoder's last layer at first. Its output is normalised, so smaller learns faster.
    output_scale: Positive = 1.0
    # The variance of the Gaussian error that training adds to the latent.
    feedback_error: NonNegative = 0.0
    # Batches on which the encoder and the channel decoder first learn to reconstruct the channel.
    pretrain_steps: Annotated[int, Field(ge=0, le=10_000_000)] = 15000
    pretrain_learning_rate: Positive = 3e-3
    # Of the decoded channel's NMSE in the joint loss.
    reconstruction_weight: NonNegative = 300.0
    ascent: Literal["line-search", "fixed"] = "line-search"
    # η of the fixed ascent.
    ascent_step: Positive = 1e-3
    # The ascent counts the decoded channel's measured error as white noise, this many times over.
    error_weight: NonNegative = 2.0
    # Q_t and Q_i.
    train_steps: Steps = 5
    inference_steps: Steps = 20
    # The channel that the ascent sees in training. Deployed, it is always the decoded one.
    ascent_channel: AscentChannel = "decoded"
    schedule: PaperSchedule = PaperSchedule()

    VERSION_1: ClassVar[dict[str, Any]] = _PLAIN | {
        "encoder_units": [256],
        "negative_slope": 0.5,
        "latent_size": 60,
        "latent_bits": 2,
    }

    @model_validator(mode="before")
    @classmethod
    def _implied_defaults(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        if _is_true(given.get("as_written")):
            return {**_AS_WRITTEN, **given, "schedule": _schedule_as_written(given.get("schedule", {}))}
        implied: dict[str, Any] = {}
        # Whoever sets a step's size means the ascent that has one.
        if "ascent_step" in given:
            implied["ascent"] = "fixed"
        if given.get("ascent_channel") in (True, "true"):
            implied |= {"reconstruction_weight": 0.0, "matched_start": False}
        return {**implied, **given}

    @model_validator(mode="after")
    def _check_ascent(self) -> Self:
        if self.as_written and self.ascent != "fixed":
            raise ValueError(
                "as_written takes the paper's fixed step, and changes only the settings that are left out: "
                "start from a preset, and not from a config that lists them all"
            )
        for name in ("reconstruction_weight", "matched_start"):
            if getattr(self, name) and self.ascent_channel == "true":
                raise ValueError(f"{name} needs the channel decoder in the loop: set ascent_channel=decoded")
        return self


def _schedule_as_written(given: Any) -> Any:
    if not isinstance(given, Mapping):
        return given
    schedule = {**_SCHEDULE_AS_WRITTEN, **given}
    epochs = schedule["epochs"]
    # α rises by 0.01 in each epoch.
    return {"kd_ramp": 100 / max(epochs, 100) if isinstance(epochs, int) else 1.0, **schedule}


def _is_true(value: Any) -> bool:
    try:
        return TypeAdapter(bool).validate_python(value)
    except ValidationError:
        return False
