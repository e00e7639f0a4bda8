"""A study's files: each figure with its numbers, every comparison behind the claims, and their verdicts."""

import logging
from collections.abc import Mapping, Sequence
from functools import partial

from tf_edn.evaluation.interval import interval
from tf_edn.experiments.paper.claims import CLAIMS, judge, verdict
from tf_edn.experiments.paper.curves import curves_of
from tf_edn.experiments.paper.figures import write_figure, write_table
from tf_edn.experiments.paper.plan import Case, Task, suffix
from tf_edn.experiments.paper.scores import Scores
from tf_edn.experiments.paper.study import Study

_log = logging.getLogger(__name__)


def write_result(study: Study, figure: str, reading: str, cases: Mapping[Case, Sequence[str]]) -> None:
    """One figure, from each case's schemes."""
    curves = {
        case: curves_of(figure, {scheme: study.scores(case, scheme) for scheme in schemes})
        for case, schemes in cases.items()
    }
    stem = study.path / (figure + suffix(reading))
    write_figure(stem, figure, curves)
    _log.info("Wrote %s.svg and .csv", stem)


def missing_seeds(study: Study, readings: Sequence[str], seeds: int) -> list[Task]:
    """The models that the verdicts need next, if they turn out like the first seed's."""
    missing: list[Task] = []

    def scores(case: Case, scheme: str, repeat: int) -> Scores:
        if scheme == "baselines" or study.has(task := Task(case, scheme, repeat)):
            return study.scores(case, scheme, repeat)
        missing.append(task)
        return study.scores(case, scheme)

    for reading in readings:
        judge(reading, "decoded", [partial(scores, repeat=repeat) for repeat in range(seeds)])
    return missing


def write_verdicts(study: Study, readings: Sequence[str], seeds: int) -> None:
    """claims.csv and verdicts.csv. Their `scoring` is the channel that the ascent saw."""
    lookups = [partial(study.scores, repeat=repeat) for repeat in range(seeds)]
    # No base station has the true channel, so that scoring only explains, and one seed does for it.
    judged = [
        (reading, scoring, claim, findings)
        for reading in readings
        for scoring, count in (("decoded", seeds), ("true", 1))
        for claim, findings in judge(reading, scoring, lookups[:count]).items()
    ]
    rows = [
        (claim, comparison.where, comparison.difference, scoring)
        + (f"{check.values.mean():.2f}", f"{interval(check.values)['ci95']:.2f}")
        + (f"{check.expected} {check.bound:.2f}", "yes" if check.holds else "no", reading, seed)
        for reading, scoring, claim, findings in judged
        for comparison, checks in findings
        for seed, check in enumerate(checks)
    ]
    header = ("claim", "case", "difference", "scoring", "mean", "ci95", "expected", "holds", "reading", "seed")
    write_table(study.path / "claims.csv", header, rows)
    verdicts = [
        (claim, CLAIMS[claim], reading, scoring, verdict(findings), max(len(checks) for _, checks in findings))
        for reading, scoring, claim, findings in judged
    ]
    write_table(study.path / "verdicts.csv", ("claim", "text", "reading", "scoring", "verdict", "seeds"), verdicts)
    _log.info("Wrote %s and verdicts.csv", study.path / "claims.csv")
