"""Every setting, with its type, range and default. Angles are in radians, distances in metres."""

import math
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import ConfigDict, Field, model_validator

from tf_edn import limits
from tf_edn.band import MOST_NR_SUBBANDS
from tf_edn.config import registry
from tf_edn.config.migration import migrated
from tf_edn.config.paper import Paper
from tf_edn.config.section import Antennas, Decibels, NonNegative, Positive, Probability, ReportBits, Schedule, Section
from tf_edn.config.structured import Structured
from tf_edn.config.system import BandSettings, System
from tf_edn.config.tr38901 import Tr38901
from tf_edn.config.wideband import Wideband

_MIN_CRC_PAYLOAD = 12  # TS 38.212 gives shorter uplink control payloads no CRC.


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
        return registry.CHANNEL_MODELS.with_section(settings, cls, "model")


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
    # Seconds between the entries of a file's time axis. With it, each user's measurements are kept as a sequence.
    interval: Positive | None = None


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


class Carrier(Section):
    """A band and a pool of TR 38.901 users. Settings left out have their defaults, not those of `channel.tr38901`."""

    band: BandSettings = BandSettings()
    tr38901: Tr38901 = Tr38901()


class Training(Section):
    # With a TR 38.901 pool, each training batch is on one of these at random. Held-out users stay on system.band.
    carriers: Annotated[tuple[Carrier, ...], Field(max_length=64)] = ()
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
    # The last stage, which calibrates `rates`, reaches this far below that range.
    calibration_margin_db: Annotated[float, Field(ge=0, le=40)] = 0.0
    # Users' SNRs differ within a drop, by a standard deviation that each drop draws from 0 up to this.
    snr_spread_db: Annotated[float, Field(ge=0, le=40)] = 0.0
    # The share of batches in which users move, and the precoder is used up to `max_age` seconds after they measure.
    aged_share: Probability = 0.0
    max_age: Positive = 0.008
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
    # Delivered throughput and block error rate, through Sionna's link adaptation. It loads TensorFlow.
    throughput: bool = False
    # Moving users, through streams and a cell: each budget at their own speeds, and the default one at these.
    moving: bool = False
    speeds_kmh: Annotated[tuple[Annotated[float, Field(ge=0, le=500)], ...], Field(max_length=64)] = (3.0, 30.0, 60.0)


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
        return "nr" if self.structured.nr else "wideband" if self.system.wideband else "narrowband"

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
        return registry.ARCHITECTURES.with_section(settings, cls, "architecture")

    @model_validator(mode="after")
    def _check_consistency(self) -> Self:
        """The rules that tie settings in different sections together."""
        for rules in (_wideband, _nr, _hybrid, _near_field, _feedback, _training, _sizes):
            if conflict := next(rules(self), None):
                raise ValueError(conflict)
        return self


def _wideband(config: Config) -> Iterator[str]:
    system = config.system
    if not system.wideband:
        return
    if config.architecture == "paper":
        yield "the paper architecture is narrowband: use architecture structured, or set system.band to null"
    if system.hybrid:
        yield f"a wideband system needs system.beamforming digital, got {system.beamforming}"
    if config.channel.model == "near-field":
        yield "the near-field model is narrowband: choose another channel.model, or set system.band to null"


def _nr(config: Config) -> Iterator[str]:
    system, budgets = config.system, config.feedback.budgets
    if config.training.carriers and not config.structured.nr:
        yield "training.carriers needs the codec that serves any band: start from the preset nr-32"
    if not config.structured.nr or config.architecture != "structured":
        return
    if not system.wideband or system.array.kind == "unknown":
        yield "structured.nr needs a system.band, and a system.array that is a ula or a panel"
    if max([system.subbands, *(each.band.grid.subbands for each in config.training.carriers)]) > MOST_NR_SUBBANDS:
        yield f"structured.nr serves at most {MOST_NR_SUBBANDS} subbands, as NR does: give system.band a subband_size"
    if min(budgets) < limits.MIN_NR_REPORT_BITS:
        yield f"structured.nr needs feedback.budgets of at least {limits.MIN_NR_REPORT_BITS} bits, got {list(budgets)}"


def _hybrid(config: Config) -> Iterator[str]:
    system = config.system
    if system.hybrid and system.rf_chains > system.array.antennas:
        yield f"system.rf_chains ({system.rf_chains}) exceeds system.array.antennas ({system.array.antennas})"
    if system.beamforming == "far-hybrid" and config.channel.sector == 0 and system.rf_chains > 1:
        yield "far-hybrid spreads its RF chains over channel.sector, which must be above 0"


def _near_field(config: Config) -> Iterator[str]:
    system, channel = config.system, config.channel
    if system.beamforming == "near-hybrid":
        if channel.model != "near-field":
            yield f"near-hybrid focuses on users' positions, so channel.model must be near-field, not {channel.model}"
        if system.rf_chains != system.users:
            yield (
                f"near-hybrid gives each user one RF chain, so system.rf_chains ({system.rf_chains}) "
                f"must equal system.users ({system.users})"
            )
    if channel.model == "near-field":
        if system.user_antennas != 1:
            yield f"the near-field model needs system.user_antennas = 1, got {system.user_antennas}"
        if system.array.kind == "panel":
            yield "the near-field model is for a linear array, but system.array.kind is panel"
        if system.array.antennas % channel.near_field.subarrays:
            yield (
                f"channel.near_field.subarrays ({channel.near_field.subarrays}) "
                f"must divide system.array.antennas ({system.array.antennas})"
            )


def _feedback(config: Config) -> Iterator[str]:
    feedback = config.feedback
    budgets = list(feedback.budgets)
    if len(set(budgets)) < len(budgets):
        yield f"feedback.budgets repeats a value: {budgets}"
    if feedback.default_budget not in (None, *budgets):
        yield f"feedback.default_budget ({feedback.default_budget}) is not one of feedback.budgets {budgets}"
    if feedback.crc and min(budgets) < _MIN_CRC_PAYLOAD:
        yield f"feedback.crc needs payloads of at least {_MIN_CRC_PAYLOAD} bits, but feedback.budgets is {budgets}"


def _training(config: Config) -> Iterator[str]:
    snrs = config.training.snr_range_db
    if snrs is not None and snrs[0] > snrs[1]:
        yield f"training.snr_range_db should run from low to high, got {list(snrs)}"
    if config.data.path is not None and config.data.dataset is not None:
        yield "data.path and data.dataset are both set: channels come from one of them"


def _sizes(config: Config) -> Iterator[str]:
    system = config.system
    streams = system.users * system.user_antennas
    # A drop holds its channel, any analog matrix, and the gain from every stream to every receive antenna.
    values = streams * max(streams, system.array.antennas) + system.hybrid * system.array.antennas * system.ports
    values = max(values * system.subbands, streams * system.samples * system.ports)
    for key, drops, limit in (
        (f"{config.architecture}.schedule.batch_size", config.schedule.batch_size, limits.MAX_BATCH_VALUES),
        ("evaluation.drops", config.evaluation.drops, limits.MAX_EVALUATION_VALUES),
    ):
        if drops * values > limit:
            yield f"{key} ({drops}) is past the limit of {limit // values} for drops of {values:,} values"
