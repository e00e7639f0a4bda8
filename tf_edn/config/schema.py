"""Every setting, with its type, range and default. Angles are in radians, distances in metres."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import ConfigDict, Field, model_validator

from tf_edn import limits
from tf_edn.band import NARROWBAND, Band
from tf_edn.config import registry
from tf_edn.config.consistency import conflicts
from tf_edn.config.extensible import with_outside_section
from tf_edn.config.migration import migrated
from tf_edn.config.paper import Paper
from tf_edn.config.section import Antennas, Decibels, NonNegative, Positive, Probability, ReportBits, Schedule, Section
from tf_edn.config.structured import Structured
from tf_edn.config.tr38901 import Tr38901
from tf_edn.config.wideband import Wideband

_USUAL_SUBBANDS = 13


class Array(Section):
    """The base station's antennas, half a wavelength apart.

    A panel's port is (polarisation * columns + column) * rows + row.
    """

    # With "unknown", the codec learns the geometry from the data.
    kind: Literal["ula", "panel", "unknown"] = "ula"
    # All ports, of both polarisations.
    antennas: Antennas = 64
    rows: Antennas = 1
    polarisations: Literal[1, 2] = 1

    @property
    def columns(self) -> int:
        return self.antennas // (self.rows * self.polarisations)

    @model_validator(mode="after")
    def _check_shape(self) -> Self:
        if self.antennas % (self.rows * self.polarisations):
            raise ValueError(
                f"{self.antennas} antennas do not fill {self.rows} rows and {self.polarisations} polarisations"
            )
        if self.kind == "ula" and self.columns != self.antennas:
            raise ValueError("a ula has one row and one polarisation: use kind 'panel'")
        return self


class BandSettings(Section):
    """F frequency samples in S equal `subbands`, or with a `subband_size` the resource blocks of an NR carrier."""

    samples: Annotated[int, Field(ge=1, le=limits.MAX_SAMPLES)] = 52
    # None is 13, or as many as the `subband_size` makes.
    subbands: Annotated[int, Field(ge=1, le=limits.MAX_SUBBANDS)] | None = None
    subband_size: int | None = None
    # The number of an NR carrier's first block on the common grid.
    start: int = 0

    @property
    def grid(self) -> Band:
        if self.subband_size is None:
            return Band(self.samples, self.subbands or _USUAL_SUBBANDS)
        return Band.nr(self.samples, self.subband_size, self.start)

    @model_validator(mode="after")
    def _check_and_count_subbands(self) -> Self:
        wanted = self.subbands or _USUAL_SUBBANDS
        if self.subband_size is None and self.samples % wanted:
            fitting = [count for count in range(1, limits.MAX_SUBBANDS + 1) if self.samples % count == 0]
            nearest = sorted(sorted(fitting, key=lambda count: abs(count - wanted))[:3])
            raise ValueError(
                f"{self.samples} samples do not divide into {wanted} equal subbands: "
                f"subbands could be {' or '.join(map(str, nearest))}, or give an NR carrier's subband_size"
            )
        if self.subband_size is None and self.start:
            raise ValueError("start places an NR carrier's subbands, so it needs a subband_size")
        if self.subbands not in (None, count := self.grid.subbands):
            raise ValueError(f"a subband_size of {self.subband_size} makes {count} subbands, not {self.subbands}")
        self.__dict__["subbands"] = count
        return self


class System(Section):
    """K users with M antennas each, who get up to L layers from N ports on a band of F samples in S subbands.

    Inside the package a channel is [K, F, M, N] and a precoder [S, K, N, L], with F = S = 1 in narrowband. Only what a
    caller passes or gets lacks the band axis there: `band_axis` and `channel_shape` describe that edge.
    """

    users: Annotated[int, Field(ge=1, le=limits.MAX_USERS)] = 16
    user_antennas: Annotated[int, Field(ge=1, le=limits.MAX_USER_ANTENNAS)] = 1
    array: Array = Array()
    beamforming: Literal["digital", "far-hybrid", "near-hybrid"] = "digital"
    # N in a hybrid system. A near-hybrid one needs one for each user.
    rf_chains: Antennas = 16
    snr_db: Decibels = 15.0
    # The variance of the error in a user's estimate, on the noise-normalised channel.
    estimation_error: NonNegative = 0.1
    # None is narrowband.
    band: BandSettings | None = None

    @property
    def wideband(self) -> bool:
        return self.band is not None

    @property
    def grid(self) -> Band:
        """The band with its subband edges."""
        return self.band.grid if self.band else NARROWBAND

    @property
    def subbands(self) -> int:
        return self.grid.subbands

    @property
    def samples(self) -> int:
        return self.grid.samples

    @property
    def layers(self) -> int:
        """L, the columns of each user's precoder. A layer that is not sent is a zero column."""
        return self.user_antennas

    def band_axis(self, length: int) -> tuple[int, ...]:
        """An axis of samples or subbands as a caller sees it: (length,), or () in narrowband."""
        return (length,) * self.wideband

    @property
    def channel_shape(self) -> tuple[int, ...]:
        """One user's channel as a caller sees it: [F, M, N], or [M, N] in narrowband."""
        return (*self.band_axis(self.samples), self.user_antennas, self.ports)

    @property
    def hybrid(self) -> bool:
        return self.beamforming != "digital"

    @property
    def ports(self) -> int:
        """N, the width of the channel that a user sees."""
        return self.rf_chains if self.hybrid else self.array.antennas


class NearField(Section):
    wavelength: Positive = 3e-3
    subarrays: Antennas = 16
    distance_mean: Positive = 3.0
    distance_std: NonNegative = 1.0
    distance_min: Positive = 0.5
    # Errors in the positions that the analog matrix is built from.
    angle_error: NonNegative = 0.0
    distance_error: NonNegative = 0.0


class Channel(Section):
    model_config = ConfigDict(extra="allow")

    # "sparse", "near-field", "tr38901", "file", or a registered one, whose section is here under its name.
    model: str = "sparse"
    layout: Literal["single-cell", "spatial-division"] = "single-cell"
    # The cell's width, or each user's in spatial division. None is pi/2, or pi/users.
    sector: Annotated[float, Field(ge=0, le=math.pi)] | None = None
    paths: Annotated[int, Field(ge=1, le=256)] = 10
    # "clustered" paths scatter around the user's azimuth; "uniform" ones fall anywhere in its sector.
    path_angles: Literal["clustered", "uniform"] = "clustered"
    departure_spread: NonNegative = 0.1
    arrival_spread: NonNegative = 0.1
    # The paths' mean delay in a wideband system, in units of 1 / bandwidth.
    delay_spread: NonNegative = 2.0
    near_field: NearField = NearField()
    tr38901: Tr38901 = Tr38901()

    @model_validator(mode="before")
    @classmethod
    def _check_model(cls, settings: Any) -> Any:
        return with_outside_section(settings, cls, "model", registry.CHANNEL_MODELS)


class Data(Section):
    path: str | None = None
    key: str | None = None
    axes: str | None = None
    conjugate: bool = False
    # Subtracted from the real and imaginary parts. None refuses values that look shifted into [0, 1].
    offset: float | None = None
    dataset: str | None = None
    dataset_dir: str | None = None
    # The share that is kept for evaluation.
    held_out: Annotated[float, Field(gt=0, lt=1)] = 0.1
    # None scales the file as a whole to system.snr_db. A value takes the file as it is.
    noise_power: Positive | None = None


class Feedback(Section):
    # Payload bits of the structured model's reports. A CRC comes on top.
    budgets: Annotated[tuple[ReportBits, ...], Field(min_length=1, max_length=16)] = (24, 46, 66, 118)
    # None is the largest.
    default_budget: ReportBits | None = None
    # As in TS 38.212: 6 bits on payloads of 12 to 19 bits, and 11 from 20. Shorter ones cannot have it.
    crc: bool = False
    # The chances that a bit flips and that a report is lost, in training too.
    bit_error_rate: Probability = 0.0
    loss_rate: Probability = 0.0


class Training(Section):
    # Under "kd", the share α of the rate in the loss rises from 0 to 1. "supervised" keeps 0, "unsupervised" 1.
    loss: Literal["kd", "supervised", "unsupervised"] = "kd"
    # Both see the true channel.
    teacher: Literal["mmse", "wmmse"] = "mmse"
    # The WMMSE teacher's iterations.
    teacher_steps: Annotated[int, Field(ge=1, le=100)] = 3
    # None trains at system.snr_db alone.
    snr_range_db: tuple[Decibels, Decibels] | None = None
    # Draws each user's SNR from that range, and not each drop's.
    per_user_noise: bool = False
    # Keeps the encoder as it starts, so that fine-tuning leaves the devices and their reports alone.
    freeze_encoder: bool = False
    # The share of drops whose users get a scheduler's weights, spread log-uniformly over this ratio.
    weighted_share: Probability = 0.0
    weight_ratio: Annotated[float, Field(ge=1, le=1e6)] = 100.0


class Evaluation(Section):
    drops: Annotated[int, Field(ge=2, le=100_000)] = 128
    # The points of the report's plots.
    snrs_db: Annotated[tuple[Decibels, ...], Field(max_length=64)] = (5.0, 10.0, 15.0, 20.0)
    bit_error_rates: Annotated[tuple[Probability, ...], Field(max_length=64)] = (1e-4, 1e-3, 3e-3, 1e-2, 1e-1)
    loss_rates: Annotated[tuple[Probability, ...], Field(max_length=64)] = (0.01, 0.03, 0.1, 0.3)
    # The variance of the paper's Gaussian error on the latent, scored as one more point.
    feedback_error: NonNegative = 0.0
    # The slots of the proportional-fair simulation. 0 leaves it out.
    slots: Annotated[int, Field(ge=0, le=100_000)] = 50


class Export(Section):
    # The precisions in which each encoder is written as TFLite.
    variants: tuple[Literal["float32", "float16", "int8"], ...] = ("float32", "float16", "int8")


class Config(Section):
    """Every setting of a run. Make one with `load_config`, and change it with `override_config`."""

    model_config = ConfigDict(extra="allow")

    version: Literal[2] = 2
    name: str = "custom"
    # "paper", "structured", or a registered one, whose section is here under its name.
    architecture: str = "structured"
    seed: Annotated[int, Field(ge=0, lt=2**31)] = 0
    system: System = System()
    channel: Channel = Channel()
    data: Data = Data()
    feedback: Feedback = Feedback()
    training: Training = Training()
    paper: Paper = Paper()
    structured: Structured = Structured()
    wideband: Wideband = Wideband()
    evaluation: Evaluation = Evaluation()
    export: Export = Export()

    @property
    def schedule(self) -> Schedule:
        """The chosen architecture's schedule."""
        section = getattr(self, self.architecture)
        if not isinstance(section, Mapping):
            return section.schedule
        # The architecture's code is absent, and it may have added settings.
        stored = section.get("schedule") or {}
        return Schedule(**{name: stored[name] for name in Schedule.model_fields if name in stored})

    @property
    def codec(self) -> str:
        """The structured architecture's codec, by its folder in tf_edn/models/codecs."""
        return "wideband" if self.system.wideband else "narrowband"

    @property
    def snr_exponent(self) -> int:
        """What the SNR in dB is multiplied by. As written, the paper divides H by σ² and not by σ."""
        return 1 if self.deployable else 2

    @property
    def deployable(self) -> bool:
        """False for the paper exactly as written, which sends no bits and keeps to no power limit."""
        return not (self.architecture == "paper" and getattr(self.paper, "as_written", False))

    @model_validator(mode="before")
    @classmethod
    def _check_version_and_architecture(cls, settings: Any) -> Any:
        if isinstance(settings, Mapping):
            settings = migrated(cls, settings)
        return with_outside_section(settings, cls, "architecture", registry.ARCHITECTURES)

    @model_validator(mode="after")
    def _check_consistency(self) -> Self:
        if conflict := next(conflicts(self), None):
            raise ValueError(conflict)
        return self
