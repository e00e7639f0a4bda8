"""A proportional-fair scheduler over many slots, for the mean and the 5th-percentile user throughput."""

from collections.abc import Callable
from typing import Any

import numpy as np

from tf_edn import limits
from tf_edn.baselines.rate import drop_rates
from tf_edn.baselines.tuned import WMMSE_STEPS, best_error, tuning_sample
from tf_edn.baselines.wmmse import wmmse
from tf_edn.evaluation.codebooks import Codebook, Setting
from tf_edn.evaluation.deployed import Deployment, Reports
from tf_edn.evaluation.scene import Scene

# The simulation takes this share of the drops, and at least enough of them for this many users.
DROP_SHARE, LEAST_USERS = 1 / 8, 256
TUNING_SLOTS = 10
# What each user counts as having had before the first slot, in bit/s/Hz, which keeps its weight finite.
HEAD_START = 0.1

Scheduler = Callable[[np.ndarray], np.ndarray]  # from weights [drops, K] to precoders


def throughputs(channel: np.ndarray, precode: Scheduler, slots: int) -> np.ndarray:
    """Each user's mean rate on the true `channel`, [drops, K], when its weight is 1 over all that it has had."""
    received = np.zeros(channel.shape[:2])
    for _ in range(slots):
        received += drop_rates(channel, precode(1 / (HEAD_START + received)))
    return received / slots


def score_fairness(
    deployment: Deployment, reports: Reports, codebook: Codebook, setting: Setting | None, scene: Scene, slots: int
) -> dict[str, Any] | None:
    """The model from its `reports` at the default budget, and the codebook at `setting`. None if it cannot be run."""
    if not slots or not deployment.station.schedules:
        return None
    drops, users = scene.channel.shape[:2]
    scene = scene.first(min(limits.MAX_BATCH, max(2, round(DROP_SHARE * drops), -(-LEAST_USERS // users))))
    channel, reports = scene.channel.astype(complex), reports[: len(scene.channel)]

    def model(weights: np.ndarray) -> np.ndarray:
        precoder = deployment.station.precode_batch(reports, None, scene.analog, weights=weights)
        return deployment.checked(precoder, scene.analog)

    schemes = {"model": _summary(scene, throughputs(channel, model, slots))}
    if setting is not None:
        seen = codebook.feed_back(scene, setting)[0]
        sample, seen_sample = tuning_sample(channel, seen, least=1)

        def utility(error: float) -> float:
            found = throughputs(sample, _robust(seen_sample, scene.analog, error), min(slots, TUNING_SLOTS))
            return float(np.log(found + HEAD_START / TUNING_SLOTS).mean())

        error = best_error(utility)
        schemes["type2"] = _summary(scene, throughputs(channel, _robust(seen, scene.analog, error), slots))
        schemes["type2"]["precoder"] = f"WMMSE, error {error:.2g}, {WMMSE_STEPS} steps"
    return {"slots": slots, "drops": len(channel), "throughput": schemes}


def _robust(seen: np.ndarray, analog: np.ndarray | None, error: float) -> Scheduler:
    """A user has one weight in all of its subbands."""
    return lambda weights: wmmse(
        seen, analog, WMMSE_STEPS, error, weights=weights if seen.ndim == 4 else weights[:, None]
    )


def _summary(scene: Scene, found: np.ndarray) -> dict[str, Any]:
    percentiles = np.percentile(found, range(101)).tolist()
    return {
        "mean": scene.sum_rate(found / found.shape[1]),
        "fifth_percentile": percentiles[5],
        "percentiles": percentiles,
    }
