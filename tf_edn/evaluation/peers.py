"""The codebook over a range of report lengths, and the bits that it needs for a given result."""

from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from tf_edn.baselines.tuned import Tuned, best_precoder
from tf_edn.evaluation.codebooks import Codebook, Setting
from tf_edn.evaluation.fidelity import nmse_db, sgcs
from tf_edn.evaluation.scene import Scene
from tf_edn.progress import track

# An open-ended sweep gives up on matching the model at this multiple of the model's longest report.
SWEEP_REACH = 3


class Point(NamedTuple):
    """The codebook at one setting, with its best precoder."""

    bits: float  # the mean over the reports
    setting: Setting
    tuned: Tuned
    sgcs: float
    nmse_db: float

    @property
    def sum_rate(self) -> float:
        return float(self.tuned.rates.sum(-1).mean())


Figure = Callable[[Point], float]
SUM_RATE, SGCS = attrgetter("sum_rate"), attrgetter("sgcs")


def score_setting(codebook: Codebook, scene: Scene, setting: Setting, thorough: bool = True) -> Point:
    seen, bits = codebook.feed_back(scene, setting)
    tuned = best_precoder(scene.channel, seen, scene.analog, thorough)
    # Quantised layers are not orthogonal, so the first as sent is often nearer the truth than their strongest mix.
    similarity = max(sgcs(scene.truth, layers) for layers in (seen[..., :1, :], seen)[: setting.layers])
    return Point(bits, setting, tuned, similarity, nmse_db(scene.truth, seen))


def sweep(codebook: Codebook, scene: Scene, budgets: Sequence[float], rate: float) -> list[Point]:
    """Settings by rising bits, far enough to cover `budgets` and to reach the sum `rate` if the codebook can.

    For each budget and number of layers, the longest report that fits is always among them.
    """
    required = {setting for budget in budgets for setting in codebook.fullest(scene, budget)}
    covered = max(*budgets, *map(codebook.longest, required))
    settings = sorted({*codebook.settings(), *required}, key=lambda setting: (codebook.longest(setting), setting))
    points: list[Point] = []
    for setting in track(settings, "scoring the codebook"):
        if codebook.open_ended and points and setting not in required:
            leader, beyond = max(points, key=SUM_RATE), codebook.longest(setting) > covered
            if beyond and (leader.sum_rate >= rate or codebook.longest(setting) > SWEEP_REACH * max(budgets)):
                continue
            # The best number of layers grows with the bits, one at a time.
            if not (leader.setting.layers if beyond else 1) <= setting.layers <= leader.setting.layers + 1:
                continue
        points.append(score_setting(codebook, scene, setting, thorough=setting in required))
    return sorted(points, key=attrgetter("bits"))


def frontier(points: Sequence[Point], figure: Figure = SUM_RATE) -> list[Point]:
    """The settings that beat every one that is no longer, by rising bits."""
    best: list[Point] = []
    for point in sorted(points, key=lambda point: (point.bits, -figure(point))):
        if not best or figure(point) > figure(best[-1]):
            best.append(point)
    return best


def best_within(points: Sequence[Point], bits: float) -> Point | None:
    return max((point for point in points if point.bits <= bits), key=SUM_RATE, default=None)


def bits_for(points: Sequence[Point], figure: Figure, value: float) -> float | None:
    """The bits at which `figure` reaches `value`, by a straight line between the best settings. None if never."""
    best = frontier(points, figure)
    if value > figure(best[-1]):
        return None
    return float(np.interp(value, [figure(point) for point in best], [point.bits for point in best]))
