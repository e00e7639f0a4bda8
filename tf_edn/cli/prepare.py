"""tf-edn prepare: simulated channels or a user's file, as a tensorflow-datasets dataset."""

import argparse
import shlex

from tf_edn.cli.data_options import add_data_options, with_data_options
from tf_edn.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", help="the dataset's name, such as my_site")
    parser.add_argument("--config", metavar="PRESET_OR_YAML", required=True, help="the system that it is for")
    parser.add_argument(
        "--set", metavar="KEY=VALUE", nargs="+", action="extend", default=[], help="change settings: system.users=8"
    )
    parser.add_argument("--drops", type=int, default=4096, help="how many to simulate, in all (default: 4096)")
    parser.add_argument("--overwrite", action="store_true", help="replace a dataset of that name")
    add_data_options(parser)


def run(args: argparse.Namespace) -> None:
    from tf_edn.config import load_config
    from tf_edn.quiet import silenced
    from tf_edn.startup import start_tensorflow

    config = with_data_options(load_config(args.config, args.set), args)
    if config.data.dataset is not None:
        raise InputError("a dataset is prepared from --data or by simulation, not from another dataset")
    start_tensorflow()
    from tf_edn.data.dataset import prepare_dataset

    print(f"Preparing {args.name}", flush=True)
    with silenced():
        folder, sizes = prepare_dataset(args.name, config, args.drops, args.overwrite)
    print(f"Wrote {sizes['train']:,} train and {sizes['test']:,} test examples to {folder}")
    print(f"Use it with: --dataset {args.name} --dataset-dir {shlex.quote(str(folder.parent))}")
