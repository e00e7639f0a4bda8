"""tf-edn reproduce: the paper's experiments, with the paper's architecture."""

import argparse
from pathlib import Path

from tf_edn.experiments.paper.cases import BUDGETS, FIGURES, LAYOUTS, READINGS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, required=True, metavar="FOLDER", help="new, or an earlier one to resume")
    parser.add_argument("--figure", choices=FIGURES, nargs="+", action="extend", help="only these (default: all)")
    parser.add_argument("--layout", choices=LAYOUTS, help="only this one (default: both)")
    parser.add_argument("--reading", choices=READINGS, help="only this one (default: both)")
    parser.add_argument(
        "--seeds", type=int, default=3, metavar="N", help="training seeds for a close claim (default: 3)"
    )
    parser.add_argument("--jobs", type=int, metavar="N", help="models to train at once (default: the cores, up to 4)")
    parser.add_argument("--budget", choices=BUDGETS, default="default", help="how long each model trains")
    parser.add_argument(
        "--set", metavar="KEY=VALUE", nargs="+", action="extend", default=[], help="change every model's settings"
    )
    structured = parser.add_mutually_exclusive_group()
    structured.add_argument(
        "--structured-runs", type=Path, metavar="FOLDER", help="take structured models from FOLDER/PRESET/bundle"
    )
    structured.add_argument("--no-structured", action="store_true", help="leave the structured model out")


def run(args: argparse.Namespace) -> None:
    from tf_edn.experiments.paper.reproduce import reproduce

    try:
        reproduce(
            args.out,
            figures=args.figure or FIGURES,
            layouts=[args.layout] if args.layout else LAYOUTS,
            readings=[args.reading] if args.reading else list(READINGS),
            budget=args.budget,
            settings=args.set,
            seeds=args.seeds,
            structured=not args.no_structured,
            structured_runs=args.structured_runs,
            jobs=args.jobs,
        )
    except BaseException as stop:
        if not isinstance(stop, Exception):
            stop.add_note("The same command continues from here")
        raise
