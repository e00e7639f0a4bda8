"""A bundle as it is deployed: estimates become bytes, and only the bytes reach the base station."""

import os
from collections.abc import Callable, Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from tf_edn import limits
from tf_edn.baselines.rate import power
from tf_edn.config.schema import Config
from tf_edn.errors import EdnError, InputError
from tf_edn.evaluation.scene import Scene
from tf_edn.feedback.codec import ReportCodec
from tf_edn.feedback.crc import crc_bits
from tf_edn.feedback.layout import FixedLayout
from tf_edn.runtime.bundle import Bundle
from tf_edn.runtime.manifest import Manifest
from tf_edn.runtime.station import BaseStation, Decoded
from tf_edn.runtime.user import UserEquipment

# Room for the rounding of float32 graphs.
POWER_TOLERANCE = 1e-3

Reports = Sequence[Sequence[bytes | None]]  # [drops][K]


class Deployment:
    """Both ends, on the band and at the budgets of `config`, or else of the bundle.

    `budgets` and `default_bits` are on air, with None for reports that vary in length.
    """

    def __init__(self, bundle: str | os.PathLike[str] | Bundle, threads: int = 1, config: Config | None = None) -> None:
        self.bundle = Bundle.open(bundle).on(config.system.grid if config and config.system.band else None)
        self.user = UserEquipment.load(self.bundle, threads=threads)
        self.station = BaseStation.load(self.bundle, threads=threads)
        self.budgets: list[int | None] = [*sorted(self.user.budgets)] or [None]
        self.default_bits = self.user.default_bits
        if config is not None and (on_air := bits_on_air(self.bundle.manifest, config)):
            self.budgets = [*sorted(on_air.values())]
            self.default_bits = on_air[config.feedback.default_budget or max(on_air)]

    def payload(self, bits: int | None) -> int | None:
        """A budget's bits without its CRC, as the config names it. None if reports vary in length."""
        manifest = self.bundle.manifest
        if not isinstance(manifest.layout, FixedLayout):
            return None
        return sum(manifest.layout.fields[ReportCodec(manifest.layout, manifest.crc).budget(bits)])

    def reports(self, scene: Scene, bits: int | None = None) -> list[list[bytes]]:
        estimates, position = scene.distinct
        reports = self.user.encode_batch(estimates.reshape(-1, *self.user.channel_shape), bits)
        return np.array(reports, object)[position].tolist()

    def decode(
        self,
        reports: Reports,
        bits: int | None,
        analog: np.ndarray | None,
        weights: np.ndarray | None = None,
        **options: Any,
    ) -> Decoded:
        """Any number of drops, with `analog` [drops, 1, antennas, N]."""
        parts = []
        for start in range(0, len(reports), limits.MAX_BATCH):
            at = slice(start, start + limits.MAX_BATCH)
            matrices, shares = None if analog is None else analog[at, 0], None if weights is None else weights[at]
            parts.append(self.station.decode_batch(reports[at], bits, matrices, weights=shares, **options))
        return self.joined(parts, np.concatenate, analog)

    def joined(self, parts: Sequence[Decoded], join: Callable[..., np.ndarray], analog: np.ndarray | None) -> Decoded:
        """`parts` as one, always with a subband axis. A precoder past the power limit is an error."""
        names = [field.name for field in fields(Decoded) if getattr(parts[0], field.name) is not None]
        whole = {name: join([getattr(part, name) for part in parts]) for name in names}
        for name, axes in (("precoder", 3), ("channel", 3), ("sinr", 2)):
            if name in whole:
                whole[name] = whole[name].reshape(len(whole[name]), -1, *whole[name].shape[-axes:])
        peak = power(whole["precoder"], analog).max()
        if not peak <= 1 + POWER_TOLERANCE:
            raise EdnError(f"{self.bundle.path} gave a precoder with a power of {peak:.4g}, where the limit is 1")
        return Decoded(**whole)

    def rates(self, scene: Scene, bits: int | None = None) -> np.ndarray:
        """Each user's rate on the true channel, [drops, K]."""
        return scene.rates(self.decode(self.reports(scene, bits), bits, scene.analog).precoder)


def bits_on_air(manifest: Manifest, config: Config) -> dict[int, int]:
    """Each of the config's budgets with any CRC. Empty if the bundle lacks one, as an architecture may have its own."""
    on_air = {bits: bits + (crc_bits(bits) if manifest.crc else 0) for bits in config.feedback.budgets}
    try:
        list(map(ReportCodec(manifest.layout, manifest.crc).budget, on_air.values()))
    except InputError:
        return {}
    return on_air


def mean_bits(reports: Sequence[Sequence[bytes]], bits: int | None) -> float:
    """The bits on air per report. Those that vary in length count in whole bytes."""
    return bits or 8 * float(np.mean([len(report) for drop in reports for report in drop]))
