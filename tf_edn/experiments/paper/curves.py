"""The curves of one panel of a figure."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from tf_edn.experiments.paper.claims import Check
from tf_edn.experiments.paper.plan import INFERENCE_STEPS

# A case's scores, by variant, and as "baselines" and "structured".
Results = Mapping[str, Mapping[str, np.ndarray]]

NAMES = {"kd": "KD-EDN", "unsupervised": "Unsupervised", "supervised": "Supervised", "q0": "KD-EDN, Q = 0"}
_BASELINES = {"mmse": "MMSE + ascent", "fixed": "MMSE + best fixed step", "wmmse": "WMMSE"}


class Curve(NamedTuple):
    scheme: str
    label: str
    ascent_on: str  # the channel that the ascent saw: "decoded" as deployed, "true", "estimated" or none
    x: np.ndarray  # [points]
    values: np.ndarray  # [points, drops], or [points] for a training curve
    power: np.ndarray | None = None  # [points, drops], where it was measured


def curves_of(figure: str, results: Results) -> list[Curve]:
    if figure == "convergence":
        return list(_training(results, "joint/sum_rate"))
    if figure == "channel":
        return list(_training(results, "channel/held_out_nmse_db"))
    return list({"ascent": _by_steps, "length": _by_length}.get(figure, _by_snr)(results))


def ahead_from(ours: Curve, theirs: Curve) -> float | None:
    """The x from which the whole interval of each paired difference is above 0, if the last one's is."""
    behind = [not Check(difference).holds for difference in ours.values - theirs.values]
    return next((float(x) for at, x in enumerate(ours.x) if not any(behind[at:])), None)


def _training(results: Results, key: str) -> Iterator[Curve]:
    for variant, scores in results.items():
        values = scores.get(key, np.empty(0))
        yield Curve(variant, NAMES[variant], "", 1 + np.arange(len(values)), values)


def _by_steps(results: Results) -> Iterator[Curve]:
    steps = np.array(INFERENCE_STEPS)
    for variant in ("q0", "kd", "q10"):
        label = f"KD-EDN, Qt = {results[variant]['train_steps']}"
        for seen in ("decoded", "true"):
            yield Curve(variant, label, seen, steps, *_measured(results[variant], f"{seen}_by_steps"))
    yield from _baselines(results, steps, "_by_steps")


def _by_snr(results: Results) -> Iterator[Curve]:
    snrs_db = results["baselines"]["snrs_db"]
    for variant in filter(results.__contains__, NAMES):
        for seen in ("",) if variant == "q0" else ("decoded", "true"):
            yield Curve(variant, NAMES[variant], seen, snrs_db, *_measured(results[variant], seen or "decoded"))
    yield from _baselines(results, snrs_db)
    if "structured" in results:
        scores = results["structured"]
        yield Curve("structured", f"Structured, {scores['bits']:.0f} bits", "decoded", snrs_db, scores["decoded"])


def _by_length(results: Results) -> Iterator[Curve]:
    models = sorted((scores for scores in results.values() if "bits" in scores), key=lambda scores: scores["bits"])
    bits, nominal = np.array([scores["bits"] for scores in models]), results["baselines"]["nominal"]
    yield Curve("kd", NAMES["kd"], "decoded", bits, np.stack([scores["decoded"][nominal] for scores in models]))
    for curve in _baselines(results, bits):
        yield curve._replace(values=np.tile(curve.values[nominal], (len(bits), 1)), power=None)


def _baselines(results: Results, x: np.ndarray, sweep: str = "") -> Iterator[Curve]:
    for scheme, label in _BASELINES.items():
        if scheme + sweep in results["baselines"]:
            seen = "" if scheme == "wmmse" else "estimated"
            yield Curve(scheme, label, seen, x, *_measured(results["baselines"], scheme + sweep))


def _measured(scores: Mapping[str, np.ndarray], name: str) -> tuple[np.ndarray, np.ndarray | None]:
    return scores[name], scores.get(f"{name}_power")
