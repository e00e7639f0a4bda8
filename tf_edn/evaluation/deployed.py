"""A bundle as it is deployed: estimates become bytes, and only the bytes reach the base station."""

import os
from collections.abc import Sequence

import numpy as np

from tf_edn import limits
from tf_edn.baselines.rate import power, user_rates
from tf_edn.errors import EdnError
from tf_edn.evaluation.scene import Scene
from tf_edn.runtime.bundle import Bundle
from tf_edn.runtime.station import BaseStation, Decoded
from tf_edn.runtime.user import UserEquipment

# Room for the rounding of float32 graphs.
POWER_TOLERANCE = 1e-3

Reports = Sequence[Sequence[bytes | None]]  # [drops][K]


class Deployment:
    """`bits` is a budget on air, or None for the default one and for reports that vary in length."""

    def __init__(self, bundle: str | os.PathLike[str] | Bundle) -> None:
        self.bundle = Bundle.open(bundle)
        self.user = UserEquipment.load(self.bundle)
        self.station = BaseStation.load(self.bundle)

    def decode(self, reports: Reports, bits: int | None = None, analog: np.ndarray | None = None) -> Decoded:
        """Any number of drops, with `analog` [drops, antennas, N]. A precoder past the power limit is an error."""
        batches = [slice(start, start + limits.MAX_BATCH) for start in range(0, len(reports), limits.MAX_BATCH)]
        parts = [self.station.decode_batch(reports[at], bits, None if analog is None else analog[at]) for at in batches]
        decoded = Decoded(
            np.concatenate([part.precoder for part in parts]),
            np.concatenate([part.channel for part in parts]),
            np.concatenate([part.served for part in parts]),
        )
        peak = power(decoded.precoder, analog).max()
        if not peak <= 1 + POWER_TOLERANCE:
            raise EdnError(f"{self.bundle.path} gave a precoder with a power of {peak:.4g}, where the limit is 1")
        return decoded

    def rates(self, scene: Scene, bits: int | None = None) -> np.ndarray:
        """Each user's rate on the true channel, [drops, K]."""
        reports = self.user.encode_batch(scene.estimate, bits)
        return user_rates(scene.channel, self.decode(reports, bits, scene.analog).precoder)


def mean_bits(reports: Sequence[Sequence[bytes]], bits: int | None) -> float:
    """The bits on air per report. Those that vary in length count in whole bytes."""
    return bits or 8 * float(np.mean([len(report) for drop in reports for report in drop]))
