"""Whether the `rates` for an outage keep their promise, and whether a margin for each user beats one for all."""

import math
from typing import Any

import numpy as np

OUTAGE = 0.1
_FRACTIONS = np.linspace(0.5, 1, 51)


def score_outage(true: np.ndarray, mean: np.ndarray, promised: np.ndarray) -> dict[str, Any] | None:
    """From each user's `true` rate, its `mean` one and the one `promised` at `OUTAGE`, all [drops, K].

    A user delivers what it was promised, or nothing if it falls short. The peer promises one fraction of the mean to
    all, and gets the fraction that is best on these drops. The quarters are those of the served users, by
    their mean rates. None if nobody is served.
    """

    def delivered(rates: np.ndarray) -> float:
        return float(np.sum(rates * (true >= rates), axis=-1).mean())

    if not (served := promised > 0).any():
        return None
    fraction = max(_FRACTIONS, key=lambda fraction: delivered(fraction * mean))
    short = (true < promised)[served][np.argsort(mean[served])]
    quarter = math.ceil(len(short) / 4)
    return {
        "asked": OUTAGE,
        "short": float(short.mean()),
        "short_in_weakest_quarter": float(short[:quarter].mean()),
        "short_in_strongest_quarter": float(short[-quarter:].mean()),
        "delivered": delivered(promised),
        "best_fraction": round(float(fraction), 2),
        "delivered_by_fraction": delivered(fraction * mean),
    }
