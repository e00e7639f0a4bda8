"""tf-edn reproduce: the paper's experiments, with the paper's architecture."""

import argparse
from pathlib import Path

from tf_edn.errors import InputError
from tf_edn.experiments.paper.plan import BUDGETS, FIGURES, LAYOUTS, SYSTEMS, Case


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, required=True, metavar="FOLDER", help="new, or an earlier one to resume")
    parser.add_argument("--figure", choices=FIGURES, nargs="+", action="extend", help="only these (default: all)")
    parser.add_argument("--layout", choices=LAYOUTS, help="only this one (default: both)")
    parser.add_argument("--budget", choices=BUDGETS, default="default", help="test takes seconds for each model")
    parser.add_argument(
        "--set", metavar="KEY=VALUE", nargs="+", action="extend", default=[], help="change every model's settings"
    )
    structured = parser.add_mutually_exclusive_group()
    structured.add_argument(
        "--structured-runs", type=Path, metavar="FOLDER", help="take structured models from FOLDER/PRESET/bundle"
    )
    structured.add_argument("--no-structured", action="store_true", help="leave the structured model out")


def run(args: argparse.Namespace) -> None:
    from tf_edn.runtime.bundle import Bundle
    from tf_edn.startup import start_tensorflow

    figures = list(dict.fromkeys(args.figure or FIGURES))
    layouts = [args.layout] if args.layout else LAYOUTS
    overrides = [*BUDGETS[args.budget], *args.set]
    # A mistake is better found now than after an hour of training.
    for figure in figures:
        for case in (Case(FIGURES[figure][0], layout) for layout in layouts):
            case.paper_config("kd", overrides)
            if args.structured_runs and figure in SYSTEMS:
                if not case.bundle_in(args.structured_runs).is_dir():
                    raise InputError(f"--structured-runs: {args.structured_runs} has no {case.preset}/bundle")
                Bundle.open(case.bundle_in(args.structured_runs))

    start_tensorflow()
    from tf_edn.experiments.paper.reproduce import reproduce
    from tf_edn.experiments.paper.study import Study

    try:
        reproduce(Study(args.out, overrides, args.structured_runs), figures, layouts, not args.no_structured)
    except BaseException as stop:
        if not isinstance(stop, Exception):
            stop.add_note("The same command continues from here")
        raise
