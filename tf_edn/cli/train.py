"""tf-edn train: from a config to a bundle and its report."""

from __future__ import annotations

import argparse
import shlex
import time
from typing import TYPE_CHECKING

from tf_edn.cli.data_options import add_data_options, with_data_options
from tf_edn.errors import InputError

if TYPE_CHECKING:
    from tf_edn.config import Config
    from tf_edn.data.sources import Sources
    from tf_edn.runs.checkpoint import Checkpoint
    from tf_edn.runs.folder import RunFolder


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--config", metavar="PRESET_OR_YAML", help="a preset such as quickstart, or a YAML file")
    parser.add_argument("--out", metavar="RUN", required=True, help="the folder for the run")
    parser.add_argument("--architecture", metavar="NAME", help="structured or paper (default: the config's)")
    parser.add_argument(
        "--set", metavar="KEY=VALUE", nargs="+", action="extend", default=[], help="change settings: system.users=8"
    )
    parser.add_argument(
        "--from", dest="earlier", metavar="RUN", help="fine-tune this run's model, by default with its config"
    )
    existing = parser.add_mutually_exclusive_group()
    existing.add_argument("--resume", action="store_true", help="go on from the last checkpoint in --out")
    existing.add_argument("--overwrite", action="store_true", help="replace the run in --out")
    add_data_options(parser)


def run(args: argparse.Namespace) -> None:
    from tf_edn.data.sources import open_sources
    from tf_edn.runs.folder import RunFolder
    from tf_edn.runs.workers import is_chief
    from tf_edn.startup import start_tensorflow

    folder, started = RunFolder(args.out), time.time()
    earlier = RunFolder(args.earlier).read_finished() if args.earlier else None
    config = _choose_config(args, folder, earlier)
    if is_chief() and not (args.resume or args.overwrite):
        folder.check_unused()
    sources = open_sources(config)
    for note in sources.notes:
        print(note)

    start_tensorflow()
    from tf_edn.training import train_model

    try:
        if is_chief():
            print(f"Training {config.name} ({config.architecture}) in {folder.path}", flush=True)
        train_model(config, sources, folder.path, args.resume, overwrite=args.overwrite, start_from=earlier)
        if is_chief():
            _export_and_evaluate(config, sources, folder)
    except BaseException as stop:
        # Under --overwrite, a checkpoint from before this command belongs to the old run.
        resumable = folder.checkpoint.exists() and (args.resume or folder.checkpoint.stat().st_mtime >= started)
        if resumable and not isinstance(stop, Exception):
            stop.add_note(f"Continue with: tf-edn train --resume --out {shlex.quote(args.out)}")
        raise


def _choose_config(args: argparse.Namespace, folder: RunFolder, earlier: Checkpoint | None) -> Config:
    from tf_edn.config.loader import load_config, override_config

    overrides = args.set + ([f"architecture={args.architecture}"] if args.architecture else [])
    if args.config is not None:
        config = load_config(args.config, overrides)
    elif args.resume and folder.checkpoint.exists():
        config = override_config(folder.read().config, overrides)
    elif earlier is not None:
        config = override_config(earlier.config, overrides)
    elif args.resume:
        raise InputError(f"{folder.path} has no checkpoint to resume: start the run with --config")
    else:
        raise InputError("say what to train with --config, such as --config quickstart")
    return with_data_options(config, args)


def _export_and_evaluate(config: Config, sources: Sources, folder: RunFolder) -> None:
    from tf_edn.evaluation import evaluate_run, summary_table
    from tf_edn.export import device_table, export_bundle
    from tf_edn.training import load_model

    print(f"Exporting to {folder.bundle}", flush=True)
    print(device_table(export_bundle(load_model(folder.path), config, sources, folder.bundle)))
    print("Evaluating the bundle", flush=True)
    metrics = evaluate_run(folder.bundle, config, sources.held_out, folder.path, folder.read().progress.history)
    print(summary_table(metrics))
    print(f"Report: {folder.report}")
