"""A scheme over a range of report lengths, and the bits that it needs for a given result."""

from collections.abc import Sequence
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from tf_edn.baselines.fidelity import layer_sgcs, nmse_db
from tf_edn.baselines.schemes import Format, Scheme
from tf_edn.evaluation.scene import Scene
from tf_edn.evaluation.tuning import Trial, Tuned
from tf_edn.progress import track

# An open-ended sweep gives up on matching the model at this multiple of the model's longest report.
SWEEP_REACH = 3
_BITS, _SUM_RATE = attrgetter("bits"), attrgetter("sum_rate")


class Point(NamedTuple):
    """A scheme in one format, with its best precoder."""

    bits: float  # the mean over the reports
    format: Format
    tuned: Tuned
    sum_rate: float
    layer_sgcs: list[float]
    nmse_db: float

    @property
    def sgcs(self) -> float:
        return self.layer_sgcs[0]


def score_format(scene: Scene, form: Format, thorough: bool = True) -> Point:
    seen, bits = scene.feed_back(form)
    tuned = Trial(scene, seen).wmmse(thorough).rzf().best()
    rate, similarity = float(tuned.rates.sum(-1).mean()), layer_sgcs(scene.truth, seen)
    return Point(bits, form, tuned, rate, similarity, nmse_db(scene.truth, seen))


def fullest(scheme: Scheme, scene: Scene, bits: float) -> list[Format]:
    """For each number of layers, the longest format within `bits`. If there is none, the shortest of all."""
    formats, found, full = sorted(scheme.spare or scheme.formats, key=_BITS), {}, set()
    for form in formats:
        # An open-ended scheme's reports vary in length, so a format may fit on average.
        if form.bits <= bits or (scheme.spare and form.layers not in full and scene.feed_back(form)[1] <= bits):
            found[form.layers] = form
        else:
            full.add(form.layers)
    return list(found.values()) or formats[:1]


def sweep(scheme: Scheme, scene: Scene, budgets: Sequence[float], rate: float) -> list[Point]:
    """Formats by rising bits, far enough to fill `budgets` and to reach the sum `rate` if the scheme can."""
    required = [form for budget in budgets for form in fullest(scheme, scene, budget)]
    covered = max(*budgets, *map(_BITS, required))
    points: list[Point] = []
    for form in track(sorted(dict.fromkeys([*scheme.formats, *required]), key=_BITS), f"scoring {scheme.label}"):
        if scheme.spare and points and form not in required:
            leader, beyond = max(points, key=_SUM_RATE), form.bits > covered
            if beyond and (leader.sum_rate >= rate or form.bits > SWEEP_REACH * max(budgets)):
                continue
            # The best number of layers grows with the bits, one at a time.
            if not (leader.format.layers if beyond else 1) <= form.layers <= leader.format.layers + 1:
                continue
        points.append(score_format(scene, form, thorough=form in required))
    return sorted(points, key=_BITS)


def frontier(points: Sequence[Point], figure: str = "sum_rate") -> list[Point]:
    """The points whose `figure` beats that of every one that is no longer, by rising bits."""
    best: list[Point] = []
    for point in sorted(points, key=lambda point: (point.bits, -getattr(point, figure))):
        if not best or getattr(point, figure) > getattr(best[-1], figure):
            best.append(point)
    return best


def best_within(points: Sequence[Point], bits: float) -> Point | None:
    return max((point for point in points if point.bits <= bits), key=_SUM_RATE, default=None)


def bits_for(points: Sequence[Point], figure: str, value: float) -> float | None:
    """The bits at which `figure` reaches `value`, by a straight line between the best points. None if never."""
    values, bits = np.array([(getattr(point, figure), point.bits) for point in frontier(points, figure)]).T
    return None if value > values[-1] else float(np.interp(value, values, bits))
