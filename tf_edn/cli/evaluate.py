"""tf-edn evaluate: score a bundle, on its own channels or on others."""

from __future__ import annotations

import argparse
import itertools
from pathlib import Path

from tf_edn.cli.data_options import add_data_options, with_data_options
from tf_edn.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("bundle", metavar="BUNDLE", help="a run, a bundle's folder or a pretrained name")
    parser.add_argument(
        "--out", metavar="DIR", help="where to write (default: a new folder, evaluation or evaluation-N)"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace the metrics and the report in --out")
    parser.add_argument(
        "--set", metavar="KEY=VALUE", nargs="+", action="extend", default=[], help="change settings: system.users=8"
    )
    parser.add_argument(
        "--rescale", action="store_true", help="scale a file to system.snr_db, not by the scale recorded in training"
    )
    add_data_options(parser)


def run(args: argparse.Namespace) -> None:
    from tf_edn.config.loader import override_config
    from tf_edn.evaluation import evaluate_run, inputs, summary_table
    from tf_edn.evaluation.run import METRICS_FILE, REPORT_FILE
    from tf_edn.runtime.bundle import Bundle

    bundle = Bundle.open(args.bundle)
    out = _unused_folder() if args.out is None else Path(args.out)
    if out.exists() and not out.is_dir():
        raise InputError(f"--out names a folder, and {out} is a file")
    for path in (out / METRICS_FILE, out / REPORT_FILE):
        if path.exists() and not args.overwrite:
            raise InputError(f"{path} would be replaced: choose another --out, or pass --overwrite")
    if args.rescale and args.noise_power is not None:
        raise InputError("--rescale and --noise-power both set the file's scale: give one of them")

    trained = inputs.trained_config(bundle, args.data, args.dataset)
    config = with_data_options(override_config(trained, args.set), args)
    inputs.check_compatible(bundle.manifest, trained, config)
    history = inputs.read_history(bundle)
    sources = inputs.open_test_sources(bundle.manifest, trained, config, args.rescale)
    for note in sources.notes:
        print(note)
    print(summary_table(evaluate_run(bundle, config, sources.held_out, out, history)))
    print(f"Report: {out / REPORT_FILE}")


def _unused_folder() -> Path:
    names = itertools.chain(["evaluation"], (f"evaluation-{number}" for number in itertools.count(2)))
    return next(path for path in map(Path, names) if not path.exists())
