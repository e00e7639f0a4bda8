"""tf-edn prepare: simulated channels or a user's file, as a tensorflow-datasets dataset."""

import argparse
import shlex

from tf_edn.cli.data_options import add_data_options, add_settings_options, data_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", help="the dataset's name, such as my_site")
    parser.add_argument("--config", metavar="PRESET_OR_YAML", required=True, help="the system that it is for")
    add_settings_options(parser)
    parser.add_argument("--drops", type=int, default=4096, help="how many to simulate, in all (default: 4096)")
    parser.add_argument("--overwrite", action="store_true", help="replace a dataset of that name")
    add_data_options(parser)


def run(args: argparse.Namespace) -> None:
    from tf_edn.api.prepare import prepare
    from tf_edn.config import load_config
    from tf_edn.data.channel_set import Request

    config, request = load_config(args.config, args.set), Request(**data_options(args))
    folder, sizes = prepare(args.name, config, request, args.drops, args.overwrite)
    print(f"Wrote {sizes['train']:,} train and {sizes['test']:,} test examples to {folder}")
    print(f"Use it with: --dataset {args.name} --dataset-dir {shlex.quote(str(folder.parent))}")
