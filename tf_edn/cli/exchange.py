"""tf-edn exchange: a data set of estimates and reports, for another vendor's encoder."""

import argparse

import tf_edn
from tf_edn.cli.data_options import add_data_options, data_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", metavar="RUN", help="a finished run, a bundle or a pretrained name")
    parser.add_argument("--out", metavar="FILE", required=True, help="the .npz file to write")
    parser.add_argument("--users", type=int, default=8192, help="how many estimates (default: 8192)")
    parser.add_argument("--overwrite", action="store_true", help="replace the file that is there")
    parser.add_argument("--plugin", action="append", default=[], help="import this first, as for train")
    add_data_options(parser)


def run(args: argparse.Namespace) -> None:
    path = tf_edn.Run.open(args.run).exchange(
        args.out, users=args.users, overwrite=args.overwrite, **data_options(args)
    )
    print(f"Data set: {path}")
