"""tf-edn inspect: what a file or folder of channels, a reports file, a bundle or a run holds."""

import argparse
import shlex
from pathlib import Path
from typing import Any

from tf_edn.cli.data_options import add_band_option, add_reading_options, add_settings_options, reading_options
from tf_edn.cli.flags import as_flags
from tf_edn.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    holds = "a file or folder of channels, a reports file, a bundle, a run or a pretrained name"
    parser.add_argument("path", metavar="PATH", type=Path, help=holds)
    parser.add_argument("--config", metavar="PRESET_OR_YAML", help="read the channels as this config would")
    add_settings_options(parser)
    add_band_option(parser)
    add_reading_options(parser)


def run(args: argparse.Namespace) -> None:
    from tf_edn.runs.summary import describe_model, is_model

    if not is_model(args.path):
        _print_channels(args)
    elif args.config or args.set or args.band or reading_options(args):
        raise InputError(f"{args.path} is a model, and --config, --set, --band and the reading flags are for channels")
    else:
        for line in describe_model(args.path):
            print(as_flags(line))


def _print_channels(args: argparse.Namespace) -> None:
    from tf_edn.config import Config, load_config
    from tf_edn.config.loader import override_config
    from tf_edn.data.summary import describe_channels

    config = load_config(args.config, args.set) if args.config else override_config(Config(), args.set)
    data = config.data.model_copy(update=reading_options(args))
    for line in describe_channels(args.path, data, config if args.config or args.set else None, args.band):
        print(as_flags(line) if isinstance(line, str) else f"  flags     {_command_line(line)}")


def _command_line(arguments: dict[str, Any]) -> str:
    words = []
    for name, value in arguments.items():
        flag = as_flags(f"`{name}`")
        if isinstance(value, dict):
            words += [word for key, setting in value.items() for word in (flag, f"{key}={setting}")]
        elif str(value).startswith("-"):
            words.append(f"{flag}={value}")
        else:
            words += [flag] if value is True else [flag, str(value)]
    return shlex.join(words)
