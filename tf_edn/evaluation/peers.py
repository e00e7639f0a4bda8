"""What the model is compared with: Type II over a range of report lengths, and precoders with free feedback."""

from typing import NamedTuple

import numpy as np

from tf_edn.baselines.linear import mmse, mrt, zf
from tf_edn.baselines.rate import user_rates
from tf_edn.baselines.tuned import Tuned, best_mmse_ascent, best_precoder, no_feedback
from tf_edn.baselines.type2 import Type2
from tf_edn.baselines.wmmse import wmmse
from tf_edn.config.schema import System
from tf_edn.evaluation.scene import Scene

BEAMS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 14, 16, 20, 24, 28, 32, 48, 64)
MAX_LAYERS = 4
# The sweep gives up on matching the model at this multiple of the model's longest report.
SWEEP_REACH = 3


class Type2Point(NamedTuple):
    bits: int
    beams: int
    layers: int
    tuned: Tuned

    @property
    def sum_rate(self) -> float:
        return float(self.tuned.rates.sum(-1).mean())


def score_type2(codebook: Type2, scene: Scene, beams: int, layers: int, thorough: bool = True) -> Type2Point:
    seen = codebook.feed_back(scene.estimate, beams, layers)
    tuned = best_precoder(scene.channel, seen, scene.analog, thorough)
    return Type2Point(codebook.bits(beams, layers), beams, layers, tuned)


def sweep_type2(codebook: Type2, scene: Scene, budgets: list[float], rate: float) -> list[Type2Point]:
    """Settings by rising bits, far enough to cover `budgets` and to reach the sum `rate` if Type II can.

    For each budget and number of layers, the most beams that fit are always among them.
    """
    optional, required = set(), set()
    for layers in range(1, min(*scene.channel.shape[-2:], MAX_LAYERS) + 1):
        lengths = {beams: codebook.bits(beams, layers) for beams in range(1, codebook.max_beams + 1)}
        fullest = [max((beams for beams in lengths if lengths[beams] <= budget), default=1) for budget in budgets]
        required |= {(lengths[beams], beams, layers) for beams in fullest}
        optional |= {(lengths[beams], beams, layers) for beams in BEAMS if beams in lengths}
    points: list[Type2Point] = []
    for bits, beams, layers in sorted(optional | required):
        fills_a_budget = (bits, beams, layers) in required
        if leader := best_within(points, bits):
            if bits > max(budgets) * (1 if leader.sum_rate >= rate else SWEEP_REACH):
                break
            # The best number of layers grows with the bits, one at a time.
            fewest = leader.layers if bits > max(budgets) else 1
            if not fewest <= layers <= leader.layers + 1 and not fills_a_budget:
                continue
        points.append(score_type2(codebook, scene, beams, layers, thorough=fills_a_budget))
    return points


def frontier(points: list[Type2Point]) -> list[Type2Point]:
    """The settings that beat every one that is no longer, by rising bits."""
    best: list[Type2Point] = []
    for point in sorted(points, key=lambda point: (point.bits, -point.sum_rate)):
        if not best or point.sum_rate > best[-1].sum_rate:
            best.append(point)
    return best


def best_within(points: list[Type2Point], bits: float) -> Type2Point | None:
    return max((point for point in points if point.bits <= bits), key=lambda point: point.sum_rate, default=None)


def bits_for_rate(points: list[Type2Point], rate: float) -> float | None:
    """The bits at which the frontier reaches the sum `rate`, between settings by a straight line. None if never."""
    best = frontier(points)
    if rate > best[-1].sum_rate:
        return None
    return float(np.interp(rate, [point.sum_rate for point in best], [point.bits for point in best]))


def score_references(system: System, scene: Scene) -> dict[str, Tuned]:
    """The schemes that spend no counted bits. All but the first and last get the users' estimates unquantised."""
    channel, analog = scene.channel.astype(complex), scene.analog
    scores = {"perfect": Tuned(user_rates(channel, wmmse(channel, analog)), "")}
    robust = wmmse(scene.estimate, analog, error_variance=system.estimation_error)
    scores["wmmse"] = Tuned(user_rates(channel, robust), "")
    for precoder in (mmse, zf, mrt):
        scores[precoder.__name__] = Tuned(user_rates(channel, precoder(scene.estimate, analog)), "")
    scores["mmse_ascent"] = best_mmse_ascent(channel, scene.estimate, analog)
    if system.beamforming == "near-hybrid" and analog is not None:
        scores["no_feedback"] = no_feedback(channel, analog, scene.snr_db)
    return scores
