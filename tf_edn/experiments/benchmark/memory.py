"""The memory that a bundle takes to encode and precode, measured in a process of its own."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np

from tf_edn.channels.observe import complex_normal
from tf_edn.runtime import BaseStation, UserEquipment

_STATUS = Path("/proc/self/status")


def peak_megabytes(bundle: Path, users: int) -> float | None:
    """How far loading `bundle` and serving one drop raise the peak resident memory. None if not on Linux."""
    if not _STATUS.is_file():
        return None
    command = [sys.executable, "-m", __name__, str(bundle), str(users)]
    return float(subprocess.run(command, capture_output=True, check=True, text=True).stdout)


def _peak() -> float:
    # getrusage would give the parent's peak, which a child inherits.
    return int(re.findall(r"VmHWM:\s*(\d+) kB", _STATUS.read_text())[0]) / 1024


def _serve_one_drop(bundle: str, users: int) -> float:
    import onnxruntime  # noqa: F401 (the library's own memory is not the bundle's)

    before = _peak()
    user, station = UserEquipment.load(bundle), BaseStation.load(bundle)
    station.precode([user.encode(h) for h in complex_normal(np.random.default_rng(0), (users, *user.channel_shape))])
    return _peak() - before


if __name__ == "__main__":
    print(_serve_one_drop(sys.argv[1], int(sys.argv[2])))
