"""The paper's ten claims, each as differences between schemes that must have a certain sign or size.

Differences within a case are taken drop by drop, on the same drops. Two cases have different
channels, and pairing their drops by position is then as valid as comparing independent samples.
"""

from collections.abc import Iterator, Mapping
from typing import Literal, NamedTuple

import numpy as np

from tf_edn.evaluation.interval import interval
from tf_edn.experiments.paper.curves import Results
from tf_edn.experiments.paper.plan import INFERENCE_STEPS, LAYOUTS, SYSTEMS, Case

# "About as good" is within this share of the rate or this many dB of NMSE, and "far better" is past that share.
CLOSE_SHARE, CLOSE_DB, FAR_SHARE = 0.03, 0.5, 0.1


class Check(NamedTuple):
    claim: int
    where: str
    difference: str
    values: np.ndarray  # [drops]
    expected: Literal["above", "below", "within"] = "above"
    bound: float = 0.0

    @property
    def holds(self) -> bool:
        """Whether the whole 95% interval lies where the claim needs it."""
        found = interval(self.values)
        low, high = found["mean"] - found["ci95"], found["mean"] + found["ci95"]
        return {"above": low > self.bound, "below": high < self.bound, "within": max(-low, high) < self.bound}[
            self.expected
        ]


def checks(results: Mapping[Case, Results], scoring: Literal["deployed", "true"]) -> list[Check]:
    """Every check, with the ascent on the decoded channel as `deployed`, or on the `true` one."""
    return sorted(_checks(results, scoring), key=lambda check: check.claim)


def _checks(results: Mapping[Case, Results], scoring: str) -> Iterator[Check]:
    def rate(case: Case, scheme: str) -> np.ndarray:
        scores = results[case]["baselines" if scheme == "mmse" else scheme]
        return scores["mmse" if scheme == "mmse" else scoring][scores["nominal"]]

    def nmse_db(case: Case, variant: str) -> np.ndarray:
        return 10 * np.log10(results[case][variant]["nmse"])

    single, spatial = (Case("miso", layout) for layout in LAYOUTS)
    for case in (single, spatial):
        name, kd, mmse = case.preset, rate(case, "kd"), rate(case, "mmse")
        for other in ("unsupervised", "supervised"):
            yield Check(1, name, f"kd - {other}", kd - rate(case, other))
            gap = nmse_db(case, "kd") - nmse_db(case, other)
            yield Check(2, name, f"NMSE in dB, kd - {other}", gap, "within", CLOSE_DB)
        without_kd, without_ascent = rate(case, "unsupervised"), rate(case, "q0")
        yield Check(3, name, "unsupervised - q0", without_kd - without_ascent)
        yield Check(4, name, "unsupervised - mmse", without_kd - mmse, "above" if case == spatial else "below")
        yield Check(4, name, "q0 - mmse", without_ascent - mmse, "below")

        five, ten, zero = (
            dict(zip(INFERENCE_STEPS, results[case][variant][f"{scoring}_by_steps"], strict=True))
            for variant in ("kd", "q10", "q0")
        )
        yield Check(5, name, "Qt 5 - Qt 10", five[10] - ten[10], "within", CLOSE_SHARE * ten[10].mean())
        yield Check(5, name, "Qt 5 - Qt 0", five[10] - zero[10], "above", FAR_SHARE * zero[10].mean())
        yield Check(6, name, "Qi 10 - Qi 5", five[10] - five[5])
        yield Check(6, name, "Qi 20 - Qi 10", five[20] - five[10])
        yield Check(9, case.layout, "miso - mimo", kd - rate(Case("mimo", case.layout), "kd"))

    yield Check(8, "miso", "spatial - single", rate(spatial, "kd") - rate(single, "kd"))
    yield Check(8, "miso", "NMSE in dB, spatial - single", nmse_db(spatial, "kd") - nmse_db(single, "kd"), "below")
    # One training run gives one figure, so this interval has no width.
    lead = _epochs_to_converge(results[spatial]) - _epochs_to_converge(results[single])
    yield Check(8, "miso", "epochs to 90% of the last rate, spatial - single", np.full(2, lead), "below")

    for case in (Case(system, layout) for system in SYSTEMS for layout in LAYOUTS):
        yield Check(7, case.preset, "kd - mmse", rate(case, "kd") - rate(case, "mmse"))
        rises = np.diff(results[case]["kd"][scoring], axis=0)
        if len(rises):
            yield Check(10, case.preset, "smallest rise to the next SNR", min(rises, key=np.mean))


def _epochs_to_converge(results: Results) -> int:
    curve = results["kd"].get("joint/sum_rate", np.zeros(1))
    return 1 + int(np.argmax(curve >= 0.9 * curve[-1]))
