"""A proportional-fair scheduler over many slots, for the mean and the 5th-percentile user throughput."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from tf_edn.baselines.schemes import Format
from tf_edn.baselines.wmmse import wmmse
from tf_edn.evaluation.deployed import Deployment, Reports
from tf_edn.evaluation.scene import Scene
from tf_edn.evaluation.tuning import WMMSE_STEPS, Trial, best_error

# The simulation takes this share of the drops, and at least enough of them for this many users.
DROP_SHARE, LEAST_USERS = 1 / 8, 256
TUNING_SLOTS = 10
# What each user counts as having had before the first slot, in bit/s/Hz, which keeps its weight finite.
HEAD_START = 0.1


def throughputs(serve: Callable[[np.ndarray], np.ndarray], shape: tuple[int, ...], slots: int) -> np.ndarray:
    """Each user's mean rate, when its weight is 1 over all that it has had. `serve` takes weights and gives rates."""
    received = np.zeros(shape)
    for _ in range(slots):
        received += serve(1 / (HEAD_START + received))
    return received / slots


def score_fairness(
    deployment: Deployment, reports: Reports, rivals: Mapping[str, Format], scene: Scene, slots: int
) -> dict[str, Any] | None:
    """The model from its `reports` at the default budget, and each of its `rivals`. None if it cannot be run."""
    if not slots or not deployment.station.schedules:
        return None
    scene = scene.first(max(2, round(DROP_SHARE * len(reports)), -(-LEAST_USERS // len(reports[0]))))
    shape = scene.channel.shape[:2]

    def model(weights: np.ndarray) -> np.ndarray:
        return scene.rates(deployment.decode(reports[: shape[0]], None, scene.analog, weights).precoder)

    schemes = {"model": _summary(scene, throughputs(model, shape, slots))}
    schemes |= {name: _score_rival(scene, form, slots) for name, form in rivals.items()}
    return {"slots": slots, "drops": shape[0], "throughput": schemes}


def _score_rival(scene: Scene, form: Format, slots: int) -> dict[str, Any]:
    seen, shape = scene.feed_back(form)[0], scene.channel.shape[:2]
    trial = Trial(scene, seen, least=1)

    def utility(error: float) -> float:
        def serve(weights: np.ndarray) -> np.ndarray:
            return trial.rates(wmmse, steps=WMMSE_STEPS, error=error, weights=weights[:, None])

        return float(np.log(throughputs(serve, shape, min(slots, TUNING_SLOTS)) + HEAD_START / TUNING_SLOTS).mean())

    def serve(weights: np.ndarray) -> np.ndarray:
        return scene.rates(wmmse(seen, scene.analog, WMMSE_STEPS, error, weights=weights[:, None]))

    error = best_error(utility)
    setting = f"WMMSE, error {error:.2g}, {WMMSE_STEPS} steps"
    return _summary(scene, throughputs(serve, shape, slots)) | {"precoder": setting}


def _summary(scene: Scene, found: np.ndarray) -> dict[str, Any]:
    percentiles = np.percentile(found, range(101)).tolist()
    mean = scene.sum_rate(found / found.shape[1])
    return {"mean": mean, "fifth_percentile": percentiles[5], "percentiles": percentiles}
