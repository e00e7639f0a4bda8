"""The flags that `encode` and `precode` share."""

import argparse
from pathlib import Path

from tf_edn.cli.data_options import add_band_option


def add_file_options(parser: argparse.ArgumentParser, source: str, holds: str) -> None:
    parser.add_argument("bundle", metavar="BUNDLE", help="a bundle, a run or a pretrained name")
    parser.add_argument("file", metavar=source, type=Path, help=holds)
    parser.add_argument("--out", metavar="FILE", type=Path, required=True, help="a .npz, .mat or .npy file to write")
    parser.add_argument("--overwrite", action="store_true", help="replace --out")
    parser.add_argument("--bits", type=int, help="bits per report, any CRC included")
    add_band_option(parser)
    parser.add_argument("--analog", metavar="FILE", help="a hybrid array's matrix: [drops,] antennas, RF chains")
    parser.add_argument("--analog-key", metavar="KEY", help="its variable, if that file has several")
