"""The rules that tie settings in different sections together."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from tf_edn import limits

if TYPE_CHECKING:
    from tf_edn.config.schema import Config

_MIN_CRC_PAYLOAD = 12  # TS 38.212 gives shorter uplink control payloads no CRC.


def conflicts(config: Config) -> Iterator[str]:
    for rules in (_wideband, _hybrid, _near_field, _feedback, _training, _sizes):
        yield from rules(config)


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
