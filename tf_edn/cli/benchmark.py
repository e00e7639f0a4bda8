"""`tf-edn benchmark`: a bundle's latency and throughput beside the classical peers."""

from __future__ import annotations

import argparse
import json
import platform
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from tf_edn import __version__, limits
from tf_edn.atomic import atomic_file
from tf_edn.cli.data_options import add_data_options, with_data_options
from tf_edn.errors import InputError

BENCHMARK_VERSION = 1
PARTS = {
    "latency": "Latency and throughput. A batch counts users to encode, or drops to precode",
    "training": "Training, in the joint stage",
    "growth": "Median time for one user or one drop, with untrained structured models",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("bundle", metavar="BUNDLE", help="a run, a bundle's folder or a pretrained name")
    add("--parts", nargs="+", choices=PARTS, default=list(PARTS), help="what to measure (default: all)")
    add("--bits", type=int, help="bits on air (default: the bundle's)")
    add("--drops", type=int, default=256, help="drops in the batch (default: %(default)s)")
    add("--seconds", type=float, default=1.0, help="the time spent on each figure (default: %(default)s)")
    add("--threads", type=int, default=1, help="for onnxruntime and for NumPy's BLAS (default: %(default)s)")
    add("--users", type=int, nargs="+", default=[4, 16, 64], metavar="K", help="for growth (default: 4 16 64)")
    add("--antennas", type=int, nargs="+", default=[32, 64, 256], metavar="N", help="for growth (default: 32 64 256)")
    add("--out", type=Path, metavar="FILE", help="also write the figures as JSON")
    add("--overwrite", action="store_true", help="replace --out")
    add_data_options(parser)


def run(args: argparse.Namespace) -> None:
    import numpy  # noqa: F401 (threadpoolctl sees only a BLAS that is already loaded)
    from threadpoolctl import threadpool_limits

    from tf_edn.experiments.benchmark.tables import format_table

    _check(args)
    results: dict[str, Any] = {
        "version": BENCHMARK_VERSION,
        "tf_edn": __version__,
        "platform": platform.platform(),
        "threads": args.threads,
    }
    with threadpool_limits(args.threads, "blas"):
        for part, rows in _measure(args):
            results[part] = rows
            print(f"{PARTS[part]}\n{format_table(rows)}\n", flush=True)
            # After each part, so that stopping a slow one keeps the others.
            if args.out is not None:
                with atomic_file(args.out) as draft:
                    draft.write_text(json.dumps(results, indent=1) + "\n")


def _check(args: argparse.Namespace) -> None:
    for flag, values, low, high in (
        ("--drops", [args.drops], 2, limits.MAX_BATCH),
        ("--seconds", [args.seconds], 0.001, 3600),
        ("--threads", [args.threads], 1, limits.MAX_THREADS),
        ("--users", args.users, 1, limits.MAX_USERS),
        ("--antennas", args.antennas, 2, limits.MAX_ANTENNAS),
    ):
        for value in values:
            if not low <= value <= high:
                raise InputError(f"{flag} must be from {low} to {high}: got {value}")
    if args.out is not None and args.out.is_dir():
        raise InputError(f"--out names a file, and {args.out} is a folder")
    if args.out is not None and args.out.exists() and not args.overwrite:
        raise InputError(f"{args.out} would be replaced: choose another --out, or pass --overwrite")


def _measure(args: argparse.Namespace) -> Iterator[tuple[str, list[dict[str, Any]]]]:
    from tf_edn.config.loader import override_config
    from tf_edn.evaluation import inputs
    from tf_edn.evaluation.scene import draw_drops, scene_at
    from tf_edn.experiments.benchmark.latency import measure_latency
    from tf_edn.runtime import BaseStation, UserEquipment
    from tf_edn.runtime.bundle import Bundle
    from tf_edn.startup import start_tensorflow

    bundle = Bundle.open(args.bundle)
    if {"latency", "training"} & set(args.parts):
        trained = inputs.trained_config(bundle, args.data, args.dataset)
        config = with_data_options(override_config(trained, [f"evaluation.drops={args.drops}"]), args)
        sources = inputs.open_test_sources(bundle.manifest, trained, config, rescale=False)

    if "latency" in args.parts:
        scene = scene_at(config, draw_drops(config, sources.held_out), config.system.snr_db)
        ends = UserEquipment.load(bundle, threads=args.threads), BaseStation.load(bundle, threads=args.threads)
        yield "latency", measure_latency(*ends, config.system, scene, args.bits, args.seconds)
    if "training" in args.parts:
        start_tensorflow()
        from tf_edn.experiments.benchmark.training import measure_training

        yield "training", measure_training(config, sources, 5 * args.seconds)
    if "growth" in args.parts:
        start_tensorflow()
        from tf_edn.experiments.benchmark.growth import measure_growth

        yield "growth", measure_growth(args.users, args.antennas, args.seconds / 4, args.threads)
