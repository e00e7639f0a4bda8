"""The flags that say where channels come from and how to read them, shared by every command."""

import argparse
from typing import Any

from tf_edn.band import Band, parse_nr_band

_READING = ("key", "axes", "conjugate", "offset", "noise_power")


def add_reading_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading a channel file")
    group.add_argument("--key", help="the variable: H, 'a[0].user.channel', REAL,IMAG or AMPLITUDE@PHASE")
    group.add_argument(
        "--axes",
        help="the stored axes in order, from drop, user, rx, tx, time, subcarrier, fft, delay, part, column, row and "
        "polarisation, with brackets for a packed one: 'user,(part=2 tx=32)'; or sionna, sionna-rt or deepmimo",
    )
    group.add_argument(
        "--conjugate",
        action="store_true",
        default=None,
        help="the file follows y = H^H x, or has the imaginary part first",
    )
    group.add_argument("--offset", type=float, help="subtract this from both parts: 0.5 for data shifted into [0, 1]")
    group.add_argument(
        "--noise-power",
        type=float,
        metavar="POWER",
        help="take the gains as they are, with this noise power (linear, relative to the transmit power)",
    )


def add_data_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("channels (the config's unless given)")
    source = group.add_mutually_exclusive_group()
    source.add_argument(
        "--data", metavar="FILE", help="a NumPy, MATLAB, HDF5, torch, TFRecord, SigMF or text file, or a folder"
    )
    source.add_argument("--dataset", metavar="NAME", help="a dataset made by 'tf-edn prepare'")
    group.add_argument("--dataset-dir", metavar="DIR", help="where datasets are kept (default: ~/tensorflow_datasets)")
    group.add_argument("--interval", type=float, metavar="SECONDS", help="keep a time axis as sequences with this step")
    add_reading_options(parser)


def reading_options(args: argparse.Namespace) -> dict[str, Any]:
    """The `data` settings that the reading flags give."""
    return {name: getattr(args, name) for name in _READING if getattr(args, name) is not None}


def data_options(args: argparse.Namespace) -> dict[str, Any]:
    """The library's arguments that `add_data_options` has flags for."""
    return {name: getattr(args, name) for name in ("data", "dataset", "dataset_dir", "interval", *_READING)}


def add_band_option(parser: argparse.ArgumentParser) -> None:
    about = "an NR carrier, for a bundle that serves any: 106, or 106:8:3 with its subband size and first block"
    parser.add_argument("--band", type=_nr_band, metavar="BLOCKS[:SIZE[:START]]", help=about)


def _nr_band(text: str) -> Band:
    try:
        return parse_nr_band(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def add_settings_options(parser: argparse.ArgumentParser, example: str = "system.users=8") -> None:
    parser.add_argument(
        "--set", metavar="KEY=VALUE", nargs="+", action="extend", default=[], help=f"change settings: {example}"
    )
    parser.add_argument(
        "--plugin",
        metavar="MODULE_OR_FILE",
        action="append",
        default=[],
        help="import this first, for the architecture or channel model that it registers",
    )
