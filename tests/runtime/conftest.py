"""Small hand-built bundles, whose output a test can work out for itself.

The encoder rounds each real value of a [2, 3] channel to a uniform grid over (-1, 1), with 1 or 3 bits.
The base station undoes that and returns the matched filter, divided by the norm of any analog matrix.
"""

import subprocess
import sys
from contextlib import contextmanager
from urllib.parse import urlsplit

import numpy as np
import onnx.parser
import pytest

from tf_edn.feedback.layout import EntropyLayout, FixedLayout
from tf_edn.runtime.manifest import Manifest, write_manifest

HEADER = '<ir_version: 9, opset_import: ["" : 17]>'

ENCODER = """
encoder (float[batch, 2, 3, 2] channel) => (int32[batch, 12] indices)
<float one = {1}, float zero = {0}, float half = {HALF}, float top = {TOP}, int64[2] flat = {-1, 12}> {
    shifted = Add(channel, one)
    scaled = Mul(shifted, half)
    level = Floor(scaled)
    clipped = Clip(level, zero, top)
    rows = Reshape(clipped, flat)
    indices = Cast<to = 6>(rows)
}"""

STATION = """
station (int32[batch, K, 12] indices, int32[batch, K] budget, float[batch, K] served ANALOG_INPUT)
=> (float[batch, K, 3, 2, 2] precoder, float[batch, K, 2, 3, 2] channel)
<float[2] steps = {STEPS}, float half = {0.5}, float one = {1}, float[2] conjugate = {1, -1},
 int64[5] blocks = {0, 0, 2, 3, 2}, int64[5] users = {0, 0, 1, 1, 1}, int64[5] drops = {0, 1, 1, 1, 1}> {
    level = Cast<to = 1>(indices)
    grid = Reshape(level, blocks)
    centre = Add(grid, half)
    step = Gather(steps, budget)
    user_step = Reshape(step, users)
    scaled = Mul(centre, user_step)
    channel = Sub(scaled, one)
    mask = Reshape(served, users)
    kept = Mul(channel, mask)
    conjugated = Mul(kept, conjugate)
    matched = Transpose<perm = [0, 1, 3, 2, 4]>(conjugated)
    norm = ReduceL2<axes = [1, 2, 3, 4]>(matched)
    unit = Div(matched, norm)
    ANALOG_USE
}"""

ANALOG_USE = """
    gain = ReduceL2<axes = [1, 2, 3]>(analog)
    drop_gain = Reshape(gain, drops)
    precoder = Div(unit, drop_gain)"""


def save_graph(path, text, **values):
    for key, value in values.items():
        text = text.replace(key, str(value))
    path.write_bytes(onnx.parser.parse_model(HEADER + text).SerializeToString())


@pytest.fixture(scope="session")
def make_bundle(tmp_path_factory):
    """Fixed reports have 12 or 36 payload bits, 36 by default. Entropy-coded ones use the 3-bit grid."""

    def make(entropy=False, **entries):
        folder = tmp_path_factory.mktemp("bündel 1")
        widths = (3,) if entropy else (1, 3)
        for width in widths:
            save_graph(folder / f"encoder{width}.onnx", ENCODER, HALF=2 ** (width - 1), TOP=2**width - 1)
        hybrid = "beamforming" in entries
        save_graph(
            folder / "station.onnx",
            STATION,
            STEPS="0.25, 0.25" if entropy else "1, 0.25",
            ANALOG_INPUT=", float[batch, 5, 3, 2] analog" if hybrid else "",
            ANALOG_USE=ANALOG_USE if hybrid else "precoder = Identity(unit)",
        )
        defaults = {
            "architecture": "toy",
            "users": None,
            "user_antennas": 2,
            "ports": 3,
            "antennas": 5 if hybrid else 3,
            "layout": EntropyLayout(((1, 2, 9, 40, 40, 9, 2, 1),) * 12)
            if entropy
            else FixedLayout(((1,) * 12, (3,) * 12), 1),
            "encoders": tuple(f"encoder{width}.onnx" for width in widths),
            "base_station": "station.onnx",
        }
        write_manifest(folder, Manifest(**defaults | entries))
        return folder

    return make


@pytest.fixture(scope="session")
def channels():
    """complex64 [6 drops, 4 users, 2, 3], inside the toy encoder's range."""
    return np.random.default_rng(0).uniform(-1, 1, (6, 4, 2, 6)).astype(np.float32).view(np.complex64)


@pytest.fixture(scope="session")
def running():
    """Starts a server on a free port of the loopback address, and gives its process and that address."""

    @contextmanager
    def start(bundle, *flags, files=None):
        command = [sys.executable, "-m", "tf_edn", "serve", bundle, "--port", "0", *flags]
        if files:
            command = ["sh", "-c", f'ulimit -n {files} && exec "$@"', "sh", *command]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
            try:
                yield process, urlsplit(process.stdout.readline().split()[-1]).netloc
            finally:
                process.kill()

    return start
