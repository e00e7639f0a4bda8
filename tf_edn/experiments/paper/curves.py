"""The curves of each of the paper's figures, for one layout."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from tf_edn.experiments.paper.plan import FIGURES, INFERENCE_STEPS

# A case's scores, by variant, and as "baselines" and "structured".
Results = Mapping[str, Mapping[str, np.ndarray]]

NAMES = {"kd": "KD-EDN", "unsupervised": "Unsupervised", "supervised": "Supervised", "q0": "KD-EDN, Q = 0"}


class Curve(NamedTuple):
    scheme: str
    label: str
    ascent_on: str  # the channel that the ascent saw: "decoded" as deployed, "true", "estimated" or none
    x: np.ndarray  # [points]
    values: np.ndarray  # [points, drops], or [points] for a training curve


def curves_of(figure: str, results: Results) -> list[Curve]:
    if figure == "convergence":
        return list(_training(results, figure, "joint/sum_rate"))
    if figure == "channel":
        return list(_training(results, figure, "channel/held_out_nmse_db"))
    return list(_by_steps(results) if figure == "ascent" else _by_snr(results, figure))


def _training(results: Results, figure: str, key: str) -> Iterator[Curve]:
    for variant in FIGURES[figure][1]:
        values = results[variant].get(key, np.empty(0))
        yield Curve(variant, NAMES[variant], "", 1 + np.arange(len(values)), values)


def _by_steps(results: Results) -> Iterator[Curve]:
    steps, baselines = np.array(INFERENCE_STEPS), results["baselines"]
    for variant in ("q0", "kd", "q10"):
        scores = results[variant]
        label = f"KD-EDN, Qt = {scores['train_steps']}"
        yield Curve(variant, label, "decoded", steps, scores["deployed_by_steps"])
        yield Curve(variant, label, "true", steps, scores["true_by_steps"])
    yield Curve("mmse", "MMSE + ascent, best step", "estimated", steps, baselines["mmse_by_steps"])
    yield Curve("same_step", "MMSE + ascent, model's step", "estimated", steps, baselines["same_step_by_steps"])


def _by_snr(results: Results, figure: str) -> Iterator[Curve]:
    baselines = results["baselines"]
    snrs_db = baselines["snrs_db"]
    for variant in FIGURES[figure][1]:
        if variant == "q0":
            yield Curve(variant, NAMES[variant], "", snrs_db, results[variant]["deployed"])
        else:
            yield Curve(variant, NAMES[variant], "decoded", snrs_db, results[variant]["deployed"])
            yield Curve(variant, NAMES[variant], "true", snrs_db, results[variant]["true"])
    yield Curve("mmse", "MMSE + ascent, best step", "estimated", snrs_db, baselines["mmse"])
    yield Curve("wmmse", "WMMSE", "", snrs_db, baselines["wmmse"])
    if "structured" in results:
        scores = results["structured"]
        yield Curve("structured", f"Structured, {scores['bits']:.0f} bits", "decoded", snrs_db, scores["deployed"])
