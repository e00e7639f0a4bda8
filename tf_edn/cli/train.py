"""tf-edn train: from a config to a bundle and its report."""

import argparse
import shlex
import time

import tf_edn
from tf_edn.cli.data_options import add_data_options, add_settings_options, data_options
from tf_edn.cli.flags import as_flags


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--config", metavar="PRESET_OR_YAML", help="a preset such as quickstart, or a YAML file")
    parser.add_argument("--out", metavar="RUN", required=True, help="the folder for the run")
    parser.add_argument("--architecture", metavar="NAME", help="structured or paper (default: the config's)")
    add_settings_options(parser)
    parser.add_argument(
        "--from",
        dest="start_from",
        metavar="MODEL",
        help="fine-tune this run, bundle or pretrained name, by default with its config",
    )
    existing = parser.add_mutually_exclusive_group()
    existing.add_argument("--resume", action="store_true", help="go on from the last checkpoint in --out")
    existing.add_argument("--overwrite", action="store_true", help="replace the run in --out")
    parser.add_argument("--onnx-only", action="store_true", help="leave out the SavedModel and the TFLite encoders")
    add_data_options(parser)


def run(args: argparse.Namespace) -> None:
    from tf_edn.evaluation import summary_table
    from tf_edn.runs.folder import RunFolder
    from tf_edn.runs.workers import is_chief

    folder, started = RunFolder(args.out), time.time()
    same_names = {
        name: getattr(args, name) for name in ("architecture", "start_from", "resume", "overwrite", "onnx_only")
    }
    try:
        result = tf_edn.fit(args.config, args.out, settings=args.set, **same_names, **data_options(args))
    except BaseException as stop:
        # Under --overwrite, a checkpoint from before this command belongs to the old run.
        resumable = folder.checkpoint.exists() and (args.resume or folder.checkpoint.stat().st_mtime >= started)
        if not isinstance(stop, Exception):
            if resumable:
                stop.add_note(f"Continue with: tf-edn train --resume --out {shlex.quote(args.out)}")
            elif folder.draft.exists() and not folder.checkpoint.exists():
                stop.add_note("Continue with the same command and --resume")
        raise
    if is_chief() and result.report.exists():
        print(as_flags(summary_table(result.metrics)))
        print(f"Report: {folder.report}")
