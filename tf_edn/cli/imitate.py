"""tf-edn imitate: a new encoder, from a data set of estimates and reports alone."""

import argparse

import tf_edn


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("exchange", metavar="FILE", help="a data set of 'tf-edn exchange'")
    parser.add_argument("--out", metavar="BUNDLE", required=True, help="the folder for the user's end")
    parser.add_argument("--steps", type=int, default=3000, help="of gradient descent (default: 3000)")
    parser.add_argument("--overwrite", action="store_true", help="replace the bundle that is there")
    parser.add_argument("--onnx-only", action="store_true", help="leave out the TFLite encoders")
    parser.add_argument("--plugin", action="append", default=[], help="import this first, as for train")


def run(args: argparse.Namespace) -> None:
    options = {name: getattr(args, name) for name in ("steps", "onnx_only", "overwrite")}
    print(f"Bundle: {tf_edn.fit_encoder(args.exchange, args.out, **options)}")
