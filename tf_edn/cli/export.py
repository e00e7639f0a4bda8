"""tf-edn export: the bundle of a trained model, written anew."""

import argparse

import tf_edn
from tf_edn.cli.data_options import add_data_options, add_settings_options, data_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", metavar="RUN", help="a finished run, a bundle or a pretrained name")
    parser.add_argument("--out", metavar="BUNDLE", help="the folder to write (default: RUN/bundle)")
    parser.add_argument("--overwrite", action="store_true", help="replace the bundle that is there")
    parser.add_argument("--onnx-only", action="store_true", help="leave out the SavedModel and the TFLite encoders")
    parser.add_argument("--side", choices=("user", "station"), help="write only this end")
    add_settings_options(parser, "structured.inference_steps=1, and others that need no training")
    add_data_options(parser)


def run(args: argparse.Namespace) -> None:
    bundle = tf_edn.Run.open(args.run).export(
        args.out,
        settings=args.set,
        onnx_only=args.onnx_only,
        overwrite=args.overwrite,
        side=args.side,
        **data_options(args),
    )
    print(f"Bundle: {bundle}")
