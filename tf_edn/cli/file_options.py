"""The flags that `encode` and `precode` share."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from tf_edn.errors import InputError

if TYPE_CHECKING:
    import numpy as np

    from tf_edn.runtime.manifest import Manifest


def add_file_options(parser: argparse.ArgumentParser, source: str, holds: str) -> None:
    parser.add_argument("bundle", metavar="BUNDLE", help="a bundle, a run or a pretrained name")
    parser.add_argument("file", metavar=source, type=Path, help=holds)
    parser.add_argument("--out", metavar="FILE", type=Path, required=True, help="a .npz, .mat or .npy file to write")
    parser.add_argument("--overwrite", action="store_true", help="replace --out")
    parser.add_argument("--bits", type=int, help="bits per report, any CRC included")
    parser.add_argument("--analog", metavar="FILE", help="a hybrid array's matrix: [drops,] antennas, RF chains")
    parser.add_argument("--analog-key", metavar="KEY", help="its variable, if that file has several")


def analog_matrices(args: argparse.Namespace, manifest: Manifest, drops: int) -> np.ndarray | None:
    """Complex [drops, antennas, N], from --analog or else from the bundle. None if neither has one."""
    import numpy as np

    from tf_edn.data.array_files import read_analog

    shape = (manifest.antennas, manifest.ports)
    if args.analog is None:
        return None if manifest.analog is None else np.broadcast_to(manifest.analog, (drops, *shape))
    if not manifest.hybrid:
        raise InputError("this bundle is for a fully digital array: leave --analog out")
    return read_analog(args.analog, args.analog_key, shape, drops)
