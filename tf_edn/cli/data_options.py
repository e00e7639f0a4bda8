"""The flags that say where channels come from and how to read them, shared by every command."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tf_edn.config import Config

_READING = ("key", "axes", "conjugate", "offset", "noise_power")


def add_reading_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading a channel file")
    group.add_argument("--key", help="the variable: H, one cell as 'H[2]', or real and imaginary parts as H_r,H_i")
    group.add_argument(
        "--axes",
        help="the stored axes in order, from drop, user, rx, tx, time, subcarrier and part; or sionna or deepmimo",
    )
    group.add_argument("--conjugate", action="store_true", default=None, help="the file follows y = H^H x")
    group.add_argument("--offset", type=float, help="subtract this from both parts: 0.5 for data shifted into [0, 1]")
    group.add_argument(
        "--noise-power",
        type=float,
        metavar="POWER",
        help="take the gains as they are, with this noise power (linear, relative to the transmit power)",
    )


def add_data_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("channels (simulated unless given)")
    source = group.add_mutually_exclusive_group()
    source.add_argument("--data", metavar="FILE", help="a .npy, .npz, MATLAB or HDF5 file of channels")
    source.add_argument("--dataset", metavar="NAME", help="a dataset made by 'tf-edn prepare'")
    group.add_argument("--dataset-dir", metavar="DIR", help="where datasets are kept (default: ~/tensorflow_datasets)")
    add_reading_options(parser)


def reading_options(args: argparse.Namespace) -> dict[str, Any]:
    """The `data` settings that the reading flags give."""
    return {name: getattr(args, name) for name in _READING if getattr(args, name) is not None}


def with_data_options(config: Config, args: argparse.Namespace) -> Config:
    from tf_edn.config import config_from_dict
    from tf_edn.errors import InputError

    settings = config.model_dump()
    data = settings["data"]
    if args.data is not None or args.dataset is not None:
        path = None if args.data is None else _absolute(args.data)
        # How one file was read says nothing about another.
        if data["path"] is not None and (path is None or Path(data["path"]).resolve() != Path(path).resolve()):
            data = {name: value for name, value in data.items() if name not in _READING}
        data |= {"path": path, "dataset": args.dataset}
    if args.dataset_dir is not None:
        data["dataset_dir"] = _absolute(args.dataset_dir)
    reading = reading_options(args)
    for name in reading:
        if data["path"] is None and not (name == "noise_power" and data["dataset"]):
            raise InputError(f"--{name.replace('_', '-')} describes a channel file: give one with --data")
    return config_from_dict(settings | {"data": data | reading})


def _absolute(path: str) -> str:
    return str(Path(path).expanduser().absolute())
