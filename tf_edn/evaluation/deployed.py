"""A bundle as it is deployed: estimates become bytes, and only the bytes reach the base station."""

import os
from collections.abc import Sequence

import numpy as np

from tf_edn import limits
from tf_edn.baselines.rate import power
from tf_edn.errors import EdnError
from tf_edn.evaluation.scene import Scene
from tf_edn.feedback.codec import ReportCodec
from tf_edn.feedback.layout import FixedLayout
from tf_edn.runtime.bundle import Bundle
from tf_edn.runtime.station import BaseStation, Decoded
from tf_edn.runtime.user import UserEquipment

# Room for the rounding of float32 graphs.
POWER_TOLERANCE = 1e-3

Reports = Sequence[Sequence[bytes | None]]  # [drops][K]


class Deployment:
    """`bits` is a budget on air, or None for the default one and for reports that vary in length."""

    def __init__(self, bundle: str | os.PathLike[str] | Bundle, threads: int = 1) -> None:
        self.bundle = Bundle.open(bundle)
        self.user = UserEquipment.load(self.bundle, threads=threads)
        self.station = BaseStation.load(self.bundle, threads=threads)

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
        self, reports: Reports, bits: int | None, analog: np.ndarray | None, weights: np.ndarray | None = None
    ) -> Decoded:
        """Any number of drops, always with a subband axis. A precoder past the power limit is an error."""
        parts = []
        for start in range(0, len(reports), limits.MAX_BATCH):
            at = slice(start, start + limits.MAX_BATCH)
            matrices, shares = None if analog is None else analog[at, 0], None if weights is None else weights[at]
            parts.append(vars(self.station.decode_batch(reports[at], bits, matrices, weights=shares)))
        whole = {key: np.concatenate([part[key] for part in parts]) for key in parts[0] if parts[0][key] is not None}
        for key in ("precoder", "channel"):
            whole[key] = whole[key].reshape(len(reports), -1, *whole[key].shape[-3:])
        peak = power(whole["precoder"], analog).max()
        if not peak <= 1 + POWER_TOLERANCE:
            raise EdnError(f"{self.bundle.path} gave a precoder with a power of {peak:.4g}, where the limit is 1")
        return Decoded(**whole)

    def rates(self, scene: Scene, bits: int | None = None) -> np.ndarray:
        """Each user's rate on the true channel, [drops, K]."""
        return scene.rates(self.decode(self.reports(scene, bits), bits, scene.analog).precoder)


def mean_bits(reports: Sequence[Sequence[bytes]], bits: int | None) -> float:
    """The bits on air per report. Those that vary in length count in whole bytes."""
    return bits or 8 * float(np.mean([len(report) for drop in reports for report in drop]))
