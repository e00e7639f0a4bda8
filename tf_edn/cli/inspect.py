"""tf-edn inspect: what a channel file, a reports file, a bundle or a run holds."""

import argparse
import json
from collections.abc import Iterator
from pathlib import Path

from tf_edn.cli.data_options import add_reading_options, reading_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("path", metavar="PATH", type=Path, help="a file, a bundle, a run or a pretrained name")
    parser.add_argument("--config", metavar="PRESET_OR_YAML", help="read the file as this config would")
    parser.add_argument(
        "--set", metavar="KEY=VALUE", nargs="+", action="extend", default=[], help="change settings: system.users=8"
    )
    add_reading_options(parser)


def run(args: argparse.Namespace) -> None:
    from tf_edn.runtime.bundle import pretrained_names

    is_model = args.path.is_dir() or (not args.path.exists() and str(args.path) in pretrained_names())
    for line in _describe_model(args.path) if is_model else _describe_file(args):
        print(line)


def _describe_file(args: argparse.Namespace) -> Iterator[str]:
    from tf_edn.config.loader import load_config, override_config
    from tf_edn.config.schema import Config
    from tf_edn.data.summary import describe_file

    config = load_config(args.config, args.set) if args.config else override_config(Config(), args.set)
    data = config.data.model_copy(update=reading_options(args))
    return describe_file(args.path, data, config if args.config or args.set else None)


def _describe_model(path: Path) -> Iterator[str]:
    from tf_edn.runs.folder import RunFolder

    folder = RunFolder(path)
    if folder.checkpoint.is_file():
        checkpoint = folder.read()
        progress = checkpoint.progress
        state = f"in the {progress.stage} stage after {progress.epoch} epochs: continue it with 'tf-edn train --resume'"
        yield f"{path}: a run of {checkpoint.config.name!r}, {'trained' if progress.stage == 'done' else state}"
        if not folder.bundle.is_dir():
            yield "It has no bundle yet."
            return
    yield from _describe_bundle(path)


def _describe_bundle(path: Path) -> Iterator[str]:
    from tf_edn.runtime.bundle import Bundle

    bundle = Bundle.open(path)
    manifest = bundle.manifest
    size = sum((bundle.path / name).stat().st_size for name in bundle.checksums)
    chains = f", {manifest.ports} RF chains" * manifest.hybrid
    lengths = f"{', '.join(map(str, manifest.budgets))} bits" if manifest.budgets else "entropy coded"
    rows = {
        "model": manifest.architecture,
        "users": f"{manifest.users or 'any number'}, with {manifest.user_antennas} antennas each",
        "array": f"{manifest.antennas} antennas, {manifest.beamforming}{chains}",
        "reports": lengths + ", CRC included" * manifest.crc,
        "data scale": "none: it takes noise-normalised channels"
        if manifest.data_scale is None
        else manifest.data_scale,
        "TFLite": ", ".join(manifest.device_encoders) or "none",
    }
    yield f"{bundle.path}: a bundle of format {manifest.version}, {size:,} bytes, checksums verified"
    yield from (f"  {name:<11} {value}" for name, value in rows.items())
    if manifest.training:
        yield "Training"
        yield from (f"  {name:<11} {json.dumps(value)}" for name, value in manifest.training.items())
