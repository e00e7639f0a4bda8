"""The paper's ten claims, each as differences between schemes that must have a certain sign or size.

Differences within a case are taken drop by drop, on the same drops. Two cases have different
channels, and pairing their drops by position is then as valid as comparing independent samples.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from tf_edn.evaluation.interval import interval
from tf_edn.experiments.paper.cases import INFERENCE_STEPS, LAYOUTS, SYSTEMS, Case

CLAIMS = {
    1: "KD beats both pure losses",
    2: "All three losses recover the channel about equally well",
    3: "The ascent matters more than KD",
    4: "Without KD it beats MMSE in spatial division only, and without the ascent in neither layout",
    5: "Qt = 5 is about as good as 10, and far better than 0",
    6: "The ascent helps, and more steps help more",
    7: "KD-EDN beats MMSE",
    8: "Spatial division beats the single cell in rate, convergence and channel error",
    9: "MISO beats MIMO",
    10: "The rate rises with SNR",
}

# "About as good" is within this share of the rate or this many dB of NMSE, and "far better" is past that share.
CLOSE_SHARE, CLOSE_DB, FAR_SHARE = 0.03, 0.5, 0.1
# How far another training seed is taken to move a difference: in bit/s/Hz, in dB of NMSE and in epochs.
SEED_RATE, SEED_DB, SEED_EPOCHS = 1.0, 0.2, 2.0

# The scores of a case's variant or of its "baselines", from the models of one training seed.
Lookup = Callable[[Case, str], Mapping[str, np.ndarray]]


class Check(NamedTuple):
    values: np.ndarray  # [drops]
    expected: Literal["above", "below", "within"] = "above"
    bound: float = 0.0
    seed_spread: float = SEED_RATE

    @property
    def margin(self) -> float:
        """How far the whole 95% interval lies inside what the claim needs. Negative if it does not."""
        found = interval(self.values)
        low, high = found["mean"] - found["ci95"], found["mean"] + found["ci95"]
        margins = {"above": low - self.bound, "below": self.bound - high, "within": self.bound - max(-low, high)}
        return margins[self.expected]

    @property
    def holds(self) -> bool:
        return self.margin > 0

    @property
    def close(self) -> bool:
        """Whether another training seed could turn it."""
        return abs(self.margin) < self.seed_spread


class Comparison(NamedTuple):
    claim: int
    where: str
    difference: str
    measure: Callable[[Lookup], Check]


Finding = tuple[Comparison, list[Check]]  # one check for each seed


def judge(reading: str, scoring: str, seeds: Sequence[Lookup]) -> dict[int, list[Finding]]:
    """Each claim's findings, with the ascent on the channel that `scoring` names: "decoded" or "true".

    The seeds after the first are looked up only for close comparisons, the weakest first, until the claim has failed.
    """
    claims: dict[int, list[Finding]] = {claim: [] for claim in CLAIMS}
    for comparison in _comparisons(reading, scoring):
        claims[comparison.claim].append((comparison, [comparison.measure(seeds[0])]))
    for findings in claims.values():
        for comparison, checks in sorted(findings, key=lambda found: found[1][0].margin / found[1][0].seed_spread):
            if checks[0].close:
                checks.extend(map(comparison.measure, seeds[1:]))
            if not any(check.holds for check in checks):
                break
    return claims


def verdict(findings: Sequence[Finding]) -> str:
    """Yes if every comparison holds with every seed, and no if one of them holds with none."""
    if all(check.holds for _, checks in findings for check in checks):
        return "yes"
    return "depends on the seed" if all(any(check.holds for check in checks) for _, checks in findings) else "no"


def _comparisons(reading: str, scoring: str) -> Iterator[Comparison]:
    def rate(scores: Lookup, case: Case, scheme: str, steps: int | None = None) -> np.ndarray:
        found, name = (scores(case, "baselines"), "mmse") if scheme == "mmse" else (scores(case, scheme), scoring)
        return (
            found[name][found["nominal"]] if steps is None else found[f"{name}_by_steps"][INFERENCE_STEPS.index(steps)]
        )

    def lead(ours: tuple, theirs: tuple, scores: Lookup, expected: str = "above", share: float = 0.0) -> Check:
        other = rate(scores, *theirs)
        return Check(rate(scores, *ours) - other, expected, share * other.mean())  # type: ignore[arg-type]

    def smallest_rise(case: Case, scores: Lookup) -> Check:
        return Check(min(np.diff(scores(case, "kd")[scoring], axis=0), key=np.mean, default=np.zeros(2)))

    def smallest_gain(case: Case, scores: Lookup) -> Check:
        return Check(min(scores(case, "kd")[scoring] - scores(case, "kd")["start"], key=np.mean))

    single, spatial = (Case("miso", layout, reading) for layout in LAYOUTS)
    for case in (single, spatial):
        name, kd, mmse = case.preset, (case, "kd"), (case, "mmse")
        without_kd, without_ascent = (case, "unsupervised"), (case, "q0")
        for other in ("unsupervised", "supervised"):
            yield Comparison(1, name, f"kd - {other}", partial(lead, kd, (case, other)))
            yield Comparison(2, name, f"NMSE in dB, kd - {other}", partial(_nmse_gap, kd, (case, other), CLOSE_DB))
        yield Comparison(3, name, "unsupervised - q0", partial(lead, without_kd, without_ascent))
        side = "above" if case == spatial else "below"
        yield Comparison(4, name, "unsupervised - mmse", partial(lead, without_kd, mmse, expected=side))
        yield Comparison(4, name, "q0 - mmse", partial(lead, without_ascent, mmse, expected="below"))

        five, ten, zero = ((case, variant, 10) for variant in ("kd", "q10", "q0"))
        yield Comparison(5, name, "Qt 5 - Qt 10", partial(lead, five, ten, expected="within", share=CLOSE_SHARE))
        yield Comparison(5, name, "Qt 5 - Qt 0", partial(lead, five, zero, share=FAR_SHARE))
        yield Comparison(6, name, "Qi 10 - Qi 5", partial(lead, five, (*kd, 5)))
        yield Comparison(6, name, "Qi 20 - Qi 10", partial(lead, (*kd, 20), five))
        yield Comparison(9, case.layout, "miso - mimo", partial(lead, kd, (case._replace(system="mimo"), "kd")))

    both = (spatial, "kd"), (single, "kd")
    yield Comparison(8, "miso", "spatial - single", partial(lead, *both))
    yield Comparison(8, "miso", "NMSE in dB, spatial - single", partial(_nmse_gap, *both, 0.0))
    yield Comparison(8, "miso", "epochs to 90% of the last rate, spatial - single", partial(_delay, spatial, single))

    for case in (Case(system, layout, reading) for system in SYSTEMS for layout in LAYOUTS):
        yield Comparison(6, case.preset, "smallest gain over the start, at any SNR", partial(smallest_gain, case))
        yield Comparison(7, case.preset, "kd - mmse", partial(lead, (case, "kd"), (case, "mmse")))
        yield Comparison(10, case.preset, "smallest rise to the next SNR", partial(smallest_rise, case))


def _nmse_gap(ours: tuple[Case, str], theirs: tuple[Case, str], within: float, scores: Lookup) -> Check:
    """Our NMSE must be `within` so many dB of theirs, or below it where that is 0."""
    gap = 10 * np.log10(scores(*ours)["nmse"] / scores(*theirs)["nmse"])
    return Check(gap, "within" if within else "below", within, SEED_DB)


def _delay(ours: Case, theirs: Case, scores: Lookup) -> Check:
    curves = (scores(case, "kd").get("joint/sum_rate", np.zeros(1)) for case in (ours, theirs))
    first, second = (int(np.argmax(curve >= 0.9 * curve[-1])) for curve in curves)
    # One training run gives one figure, so this interval has no width.
    return Check(np.full(2, first - second), "below", 0.0, SEED_EPOCHS)
