"""From a choice of figures to their files, and to the table of claims once all the models exist."""

import logging
import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tf_edn.errors import InputError
from tf_edn.evaluation.interval import interval
from tf_edn.experiments.paper.cases import BUDGETS, FIGURES, LAYOUTS, READINGS, SYSTEMS, Case, Task, panels, suffix
from tf_edn.experiments.paper.claims import CLAIMS, judge, verdict
from tf_edn.experiments.paper.figures import write_figure, write_table
from tf_edn.runtime.bundle import Bundle
from tf_edn.startup import usable_cpus, using_tensorflow

if TYPE_CHECKING:
    from tf_edn.experiments.paper.study import Study

# Each process holds its own TensorFlow in memory, so more are started only on request.
_DEFAULT_JOBS = 4
_log = logging.getLogger(__name__)


def reproduce(
    out: str | os.PathLike[str],
    *,
    figures: Sequence[str] = FIGURES,
    layouts: Sequence[str] = LAYOUTS,
    readings: Sequence[str] = tuple(READINGS),
    budget: str = "default",
    settings: Sequence[str] = (),
    seeds: int = 3,
    structured: bool = True,
    structured_runs: str | os.PathLike[str] | None = None,
    jobs: int | None = None,
) -> None:
    """Train the models that `figures` need, and write each figure into `out` as an SVG and a CSV.

    With all figures and layouts it also judges the claims, with up to `seeds` training seeds where one is close.
    `settings` apply to every model. What `out` already holds is not computed again. Each result is logged.
    `jobs` processes train at once: by default one for each core, up to four.

    >>> reproduce("study", figures=["miso"], readings=["deployed"], structured=False)
    """
    named = {"figures": figures, "layouts": layouts, "readings": readings, "budget": [budget]}
    for (argument, given), known in zip(named.items(), (FIGURES, LAYOUTS, READINGS, BUDGETS), strict=True):
        if not given or not set(given) <= set(known):
            raise InputError(f"`{argument}` should name some of {', '.join(known)}, got {given!r:.80}")
    jobs = min(usable_cpus(), _DEFAULT_JOBS) if jobs is None else jobs
    for argument, count in (("seeds", seeds), ("jobs", jobs)):
        if count < 1:
            raise InputError(f"`{argument}` must be at least 1, got {count}")
    overrides, runs = [*BUDGETS[budget], *settings], None if structured_runs is None else Path(structured_runs)
    wanted = {
        (figure, reading): panels(figure, layouts, reading, structured) for reading in readings for figure in figures
    }
    if not (wanted := {key: cases for key, cases in wanted.items() if cases}):
        raise InputError("the length figure needs real bits, and the paper as written sends none")
    # A mistake is better found now than after an hour of training.
    for (figure, _), cases in wanted.items():
        for case, variants in cases.items():
            for variant in set(variants) - {"baselines", "structured"}:
                case.paper_config(variant, overrides)
            if runs and figure in SYSTEMS:
                if not case.bundle_in(runs).is_dir():
                    raise InputError(f"`structured_runs`: {runs} has no {case.preset}/bundle")
                Bundle.open(case.bundle_in(runs))

    tasks = [Task(case, scheme) for cases in wanted.values() for case, schemes in cases.items() for scheme in schemes]
    with using_tensorflow():
        from tf_edn.experiments.paper.jobs import complete
        from tf_edn.experiments.paper.study import Study

        study = Study(Path(out), overrides, runs)
        complete(study, tasks, jobs)
        for (figure, reading), cases in wanted.items():
            stem = study.path / (figure + suffix(reading))
            write_figure(
                stem, figure, {case: {name: study.scores(case, name) for name in cases[case]} for case in cases}
            )
            _log.info("Wrote %s.svg and .csv", stem)
        if set(figures) >= set(FIGURES) - {"length"} and set(layouts) == set(LAYOUTS):
            while missing := missing_seeds(study, readings, seeds):
                complete(study, missing, jobs)
            write_verdicts(study, readings, seeds)


def missing_seeds(study: "Study", readings: Sequence[str], seeds: int) -> list[Task]:
    """The models that the verdicts need next, if they turn out like the first seed's."""
    missing: list[Task] = []

    def scores(case: Case, scheme: str, repeat: int) -> dict[str, Any]:
        if scheme == "baselines" or study.has(task := Task(case, scheme, repeat)):
            return study.scores(case, scheme, repeat)
        missing.append(task)
        return study.scores(case, scheme)

    for reading in readings:
        judge(reading, "decoded", [partial(scores, repeat=repeat) for repeat in range(seeds)])
    return missing


def write_verdicts(study: "Study", readings: Sequence[str], seeds: int) -> None:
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
