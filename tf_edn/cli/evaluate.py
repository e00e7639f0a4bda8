"""tf-edn evaluate: score a bundle, on its own channels or on others."""

import argparse
import itertools
from pathlib import Path

import tf_edn
from tf_edn.cli.data_options import add_band_option, add_data_options, add_settings_options, data_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("bundle", metavar="BUNDLE", help="a run, a bundle's folder or a pretrained name")
    parser.add_argument(
        "--out", metavar="DIR", help="where to write (default: a new folder, evaluation or evaluation-N)"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace the metrics and the report in --out")
    add_settings_options(parser)
    add_band_option(parser)
    parser.add_argument(
        "--rescale", action="store_true", help="scale a file to system.snr_db, not by the scale recorded in training"
    )
    add_data_options(parser)


def run(args: argparse.Namespace) -> None:
    from tf_edn.evaluation import summary_table
    from tf_edn.evaluation.run import REPORT_FILE

    out = _unused_folder() if args.out is None else Path(args.out)
    metrics = tf_edn.evaluate(
        args.bundle,
        out=out,
        settings=args.set,
        band=args.band,
        rescale=args.rescale,
        overwrite=args.overwrite,
        **data_options(args),
    )
    # The library has logged the warnings.
    print(summary_table(metrics | {"warnings": []}))
    print(f"Report: {out / REPORT_FILE}")


def _unused_folder() -> Path:
    names = itertools.chain(["evaluation"], (f"evaluation-{number}" for number in itertools.count(2)))
    return next(path for path in map(Path, names) if not path.exists())
