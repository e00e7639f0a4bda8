"""tf-edn export: the bundle of a trained run, written anew."""

import argparse
from pathlib import Path

from tf_edn.cli.data_options import add_data_options, with_data_options
from tf_edn.errors import InputError
from tf_edn.runtime.manifest import MANIFEST_FILE


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", metavar="RUN", help="the folder of a finished run")
    parser.add_argument("--out", metavar="BUNDLE", type=Path, help="the folder to write (default: RUN/bundle)")
    parser.add_argument("--overwrite", action="store_true", help="replace the bundle that is there")
    parser.add_argument("--onnx-only", action="store_true", help="leave out the SavedModel and the TFLite encoders")
    add_data_options(parser)


def run(args: argparse.Namespace) -> None:
    from tf_edn.data.sources import open_sources
    from tf_edn.runs.folder import RunFolder
    from tf_edn.startup import start_tensorflow

    folder = RunFolder(args.run)
    checkpoint = folder.read_finished()
    target = args.out or folder.bundle
    _check_target(target, args.overwrite)
    config = with_data_options(checkpoint.config, args)
    sources = open_sources(config, checkpoint.data_scale)

    start_tensorflow()
    from tf_edn.export import device_table, export_bundle
    from tf_edn.training import load_model

    manifest = export_bundle(load_model(folder.path), config, sources, target, light=args.onnx_only)
    if manifest.device_encoders:
        print(device_table(manifest))
    print(f"Bundle: {target}")


def _check_target(target: Path, overwrite: bool) -> None:
    if not target.exists() or (target.is_dir() and not any(target.iterdir())):
        return
    # The whole folder is replaced, so even --overwrite must not reach one that holds something else.
    if not (target / MANIFEST_FILE).is_file() or not (target / "base_station.onnx").is_file():
        raise InputError(f"{target} exists and is not a bundle: choose another --out")
    if not overwrite:
        raise InputError(f"{target} already holds a bundle: pass --overwrite, or choose another --out")
