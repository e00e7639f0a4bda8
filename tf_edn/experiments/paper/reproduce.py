"""From a choice of figures to their files, and to the table of claims once all the models exist."""

import os
from collections.abc import Collection, Sequence
from pathlib import Path

from tf_edn.errors import InputError
from tf_edn.experiments.paper.plan import BUDGETS, FIGURES, LAYOUTS, READINGS, SYSTEMS, Task, panels, peers
from tf_edn.runtime.bundle import Bundle
from tf_edn.startup import usable_cpus, using_tensorflow

# Each process holds its own TensorFlow in memory, so more are started only on request.
_DEFAULT_JOBS = 4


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
    _check_names(figures=(figures, FIGURES), layouts=(layouts, LAYOUTS), readings=(readings, READINGS))
    _check_names(budget=([budget], BUDGETS))
    jobs = min(usable_cpus(), _DEFAULT_JOBS) if jobs is None else jobs
    for argument, count in (("seeds", seeds), ("jobs", jobs)):
        if count < 1:
            raise InputError(f"`{argument}` must be at least 1, got {count}")
    overrides, runs = [*BUDGETS[budget], *settings], None if structured_runs is None else Path(structured_runs)
    wanted = {(figure, reading): panels(figure, layouts, reading) for reading in readings for figure in figures}
    if not any(wanted.values()):
        raise InputError("the length figure needs real bits, and the paper as written sends none")
    # A mistake is better found now than after an hour of training.
    for (figure, _), cases in wanted.items():
        for case, variants in cases.items():
            for variant in variants:
                case.paper_config(variant, overrides)
            if runs and figure in SYSTEMS:
                if not case.bundle_in(runs).is_dir():
                    raise InputError(f"`structured_runs`: {runs} has no {case.preset}/bundle")
                Bundle.open(case.bundle_in(runs))

    shown = {
        (figure, reading): {case: variants + peers(figure, reading, structured) for case, variants in cases.items()}
        for (figure, reading), cases in wanted.items()
        if cases
    }
    tasks = [Task(case, scheme) for cases in shown.values() for case, schemes in cases.items() for scheme in schemes]
    with using_tensorflow():
        from tf_edn.experiments.paper.jobs import complete
        from tf_edn.experiments.paper.results import missing_seeds, write_result, write_verdicts
        from tf_edn.experiments.paper.study import Study

        study = Study(Path(out), overrides, runs)
        complete(study, tasks, jobs)
        for (figure, reading), cases in shown.items():
            write_result(study, figure, reading, cases)
        if set(figures) >= set(FIGURES) - {"length"} and set(layouts) == set(LAYOUTS):
            while missing := missing_seeds(study, readings, seeds):
                complete(study, missing, jobs)
            write_verdicts(study, readings, seeds)


def _check_names(**arguments: tuple[Sequence[str], Collection[str]]) -> None:
    for argument, (given, known) in arguments.items():
        if not given or not set(given) <= set(known):
            raise InputError(f"`{argument}` should name some of {', '.join(known)}, got {given!r:.80}")
