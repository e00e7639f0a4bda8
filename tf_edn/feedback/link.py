"""A feedback link that flips bits and loses reports."""

from collections.abc import Sequence
from typing import Any

import numpy as np


def damage(
    reports: Sequence[Any], bits: int | None, bit_error_rate: float, loss_rate: float, rng: np.random.Generator
) -> list[Any]:
    """`reports`, a list of bytes at any depth, as they arrive: None where one is lost.

    Each of a report's `bits` on air flips independently; padding is not sent. None means all of its bytes.
    """

    def arrive(report: Any) -> Any:
        if report is None:
            return None
        if not isinstance(report, bytes):
            return [arrive(inner) for inner in report]
        flips = np.packbits(rng.random(bits or 8 * len(report)) < bit_error_rate)
        return None if rng.random() < loss_rate else (np.frombuffer(report, np.uint8) ^ flips).tobytes()

    return arrive(reports)
