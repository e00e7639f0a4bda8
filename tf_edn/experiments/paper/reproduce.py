"""From a choice of figures to their files, and to the table of claims once all the models exist."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

from tf_edn.evaluation.interval import interval
from tf_edn.experiments.paper.claims import checks
from tf_edn.experiments.paper.curves import Results, curves_of
from tf_edn.experiments.paper.figures import write_figure, write_table
from tf_edn.experiments.paper.plan import FIGURES, LAYOUTS, SYSTEMS, Case
from tf_edn.experiments.paper.scores import Scores
from tf_edn.experiments.paper.study import Study


def reproduce(study: Study, figures: Sequence[str], layouts: Sequence[str], structured: bool) -> None:
    """Each figure is written as soon as its models are trained."""
    results: dict[Case, dict[str, Scores]] = defaultdict(dict)
    for figure in figures:
        system, variants = FIGURES[figure]
        cases = [Case(system, layout) for layout in layouts]
        for case in cases:
            results[case] |= {variant: study.model(case, variant) for variant in variants}
            if figure == "ascent" or figure in SYSTEMS:
                results[case]["baselines"] = study.baselines(case)
            if structured and figure in SYSTEMS:
                results[case]["structured"] = study.structured(case)
        write_figure(study.path, figure, {case.layout: curves_of(figure, results[case]) for case in cases})
        print(f"Wrote {study.path / figure}.svg and .csv", flush=True)
    if set(figures) == set(FIGURES) and set(layouts) == set(LAYOUTS):
        write_claims(study.path / "claims.csv", results)
        print(f"Wrote {study.path / 'claims.csv'}")


def write_claims(path: Path, results: Mapping[Case, Results]) -> None:
    rows = [
        (check.claim, check.where, check.difference, scoring)
        + tuple(f"{value:.2f}" for value in interval(check.values).values())
        + (f"{check.expected} {check.bound:.2f}", "yes" if check.holds else "no")
        for scoring in ("deployed", "true")
        for check in checks(results, scoring)
    ]
    write_table(path, ("claim", "case", "difference", "scoring", "mean", "ci95", "expected", "holds"), rows)
