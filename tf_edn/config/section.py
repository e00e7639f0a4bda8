"""The base of every config section, and the value types that they share."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal

from pydantic import BaseModel, ConfigDict, Field

from tf_edn import limits

Decibels = Annotated[float, Field(ge=-60, le=100)]
Probability = Annotated[float, Field(ge=0, le=1)]
NonNegative = Annotated[float, Field(ge=0)]
Positive = Annotated[float, Field(gt=0)]
Antennas = Annotated[int, Field(ge=1, le=limits.MAX_ANTENNAS)]
Width = Annotated[int, Field(ge=1, le=8192)]
Steps = Annotated[int, Field(ge=0, le=100)]
Epochs = Annotated[int, Field(ge=0, le=100_000)]
EpochSteps = Annotated[int, Field(ge=1, le=1_000_000)]
BatchSize = Annotated[int, Field(ge=1, le=limits.MAX_BATCH)]
Ramp = Annotated[float, Field(gt=0, le=1)]
ReportBits = Annotated[int, Field(ge=8, le=limits.MAX_REPORT_BITS)]


class Section(BaseModel):
    """A group of settings, as a pydantic model that cannot be changed and refuses unknown names."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, validate_default=True)

    # What a config of version 1 means where it is silent, for the settings whose default now does otherwise.
    VERSION_1: ClassVar[dict[str, Any]] = {}


class Schedule(Section):
    # Of joint training, and then of the channel decoder alone. With both at 0, the model stays as it was prepared.
    epochs: Epochs = 20
    channel_epochs: Epochs = 4
    # An epoch is this many batches of new drops.
    steps_per_epoch: EpochSteps = 50
    batch_size: BatchSize = 32
    # Updates on each batch.
    encoder_steps: Steps = 1
    decoder_steps: Steps = 1
    optimizer: Literal["adam", "sgd"] = "adam"
    encoder_learning_rate: Positive = 1e-3
    decoder_learning_rate: Positive = 1e-3
    channel_learning_rate: Positive = 1e-3
    # Each learning rate falls along a cosine to this share of itself.
    final_learning_share: Probability = 0.02
    # The most that the norm of all of a step's gradients may be.
    clip_norm: Positive = 100.0
    # Compiles the training step.
    xla: bool = False
    # The weight of the supervised term, and the share of the steps over which alpha rises to 1.
    kd_weight: NonNegative = 100.0
    kd_ramp: Ramp = 0.5


class ArchitectureSection(Section):
    """The base of an outside architecture's settings."""

    schedule: Schedule = Schedule()


def merge(base: Mapping[str, Any], top: Mapping[str, Any]) -> dict[str, Any]:
    """Nested settings, where `top` has the last word."""
    merged = dict(base)
    for key, value in top.items():
        both_sections = isinstance(value, dict) and isinstance(base.get(key), dict)
        merged[key] = merge(base[key], value) if both_sections else value
    return merged
