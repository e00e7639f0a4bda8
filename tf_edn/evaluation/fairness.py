"""A proportional-fair scheduler over many slots, for the mean and the 5th-percentile user throughput."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from tf_edn.baselines.schemes import Format
from tf_edn.baselines.wmmse import wmmse
from tf_edn.evaluation.deployed import Deployment, Reports
from tf_edn.evaluation.interval import percentile_interval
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
    deployment: Deployment, reports: Reports, rivals: Mapping[str, Sequence[Format]], scene: Scene, slots: int
) -> dict[str, Any] | None:
    """The model from its default `reports`, and its `rivals` on the same drops. None if it cannot be run."""
    if not slots or not deployment.station.schedules:
        return None
    scene = scene.first(max(2, round(DROP_SHARE * len(reports)), -(-LEAST_USERS // len(reports[0]))))
    shape = scene.channel.shape[:2]

    def model(weights: np.ndarray) -> np.ndarray:
        return scene.rates(
            deployment.decode(reports[: shape[0]], deployment.default_bits, scene.analog, weights).precoder
        )

    own = throughputs(model, shape, slots)
    schemes = {"model": _summary(scene, own)}
    for name, formats in rivals.items():
        found, setting = _serve_rival(scene, formats, slots)
        gain = {"mean": scene.sum_rate((own - found) / shape[1])}
        gain["fifth_percentile"] = percentile_interval(own, 5, scene.users, less=found)
        schemes[name] = _summary(scene, found) | setting | {"gain": gain}
    return {"slots": slots, "drops": shape[0], "throughput": schemes}


def _serve_rival(scene: Scene, formats: Sequence[Format], slots: int) -> tuple[np.ndarray, dict[str, Any]]:
    """Weighted WMMSE, with the report and the error allowance that give the highest mean log throughput at first."""
    seen, shape = {form: scene.feed_back(form)[0] for form in formats}, scene.channel.shape[:2]

    @cache
    def utility(form: Format, error: float) -> float:
        rates = partial(Trial(scene, seen[form], least=1).rates, wmmse, steps=WMMSE_STEPS, error=error)
        found = throughputs(lambda weights: rates(weights=weights[:, None]), shape, min(slots, TUNING_SLOTS))
        return float(np.log(found + HEAD_START / TUNING_SLOTS).mean())

    def serve(weights: np.ndarray) -> np.ndarray:
        return scene.rates(wmmse(seen[form], scene.analog, WMMSE_STEPS, error, weights=weights[:, None]))

    form = max(formats, key=lambda form: utility(form, 0.1))
    error = best_error(partial(utility, form))
    setting = {"longest_bits": form.bits, "layers": form.layers}
    return throughputs(serve, shape, slots), setting | {"precoder": f"WMMSE, error {error:.2g}, {WMMSE_STEPS} steps"}


def _summary(scene: Scene, found: np.ndarray) -> dict[str, Any]:
    fifth = percentile_interval(found, 5, scene.users)
    return {
        "mean": scene.sum_rate(found / found.shape[1]),
        "fifth_percentile": fifth["mean"],
        "fifth_percentile_ci95": fifth["ci95"],
        "percentiles": np.percentile(found, range(101)).tolist(),
    }
