"""Devices keep old runtimes for years, and XNNPACK in LiteRT 1.2.0 gets some products wrong without a word."""

import subprocess
import sys
import venv
from pathlib import Path

import numpy as np
import pytest

from tf_edn.baselines.rate import sum_rate
from tf_edn.channels.simulate import simulator
from tf_edn.config import load_config
from tf_edn.runtime import BaseStation, UserEquipment, pretrained_names
from tf_edn.runtime.bundle import Bundle

DEVICE = Path(__file__).parents[2] / "export" / "device.py"

pytestmark = pytest.mark.skipif(sys.version_info >= (3, 13), reason="LiteRT 1.2.0 has no wheel for this Python")


@pytest.fixture(scope="module")
def old_python(tmp_path_factory):
    folder = tmp_path_factory.mktemp("litert")
    venv.create(folder, symlinks=True)
    python = folder / "bin" / "python"
    install = ["install", "--quiet", "--no-compile", "ai-edge-litert==1.2.0"]
    subprocess.run([sys.executable, "-m", "pip", "--python", python, *install], check=True)
    return python


@pytest.mark.parametrize("name", pretrained_names())
def test_each_variant_gives_the_onnx_encoders_rate_and_each_file_its_test_vectors(name, old_python, tmp_path):
    bundle, config = Bundle.open(name), load_config(name, ["channel.model=sparse"])
    user, station, system = UserEquipment.load(name), BaseStation.load(name), config.system
    drops = (64 if system.wideband else 512) // system.users
    h = 10 ** (system.snr_db / 20) * simulator(config).draw(np.random.default_rng(0), drops).channel
    np.save(tmp_path / "all.npy", np.concatenate(h))
    np.save(tmp_path / "none.npy", h[0, :0])

    def encode(channels, variant, bits):
        command = [old_python, "-E", DEVICE, bundle.path, tmp_path / channels, f"--variant={variant}", f"--bits={bits}"]
        result = subprocess.run(command, capture_output=True, text=True)
        assert result.returncode == 0 and "XNNPACK" in result.stderr, result.stderr
        lines = result.stdout.split()
        return [list(map(bytes.fromhex, lines[at : at + system.users])) for at in range(0, len(lines), system.users)]

    def rate(reports):
        precoder = station.precode_batch(reports)
        if not system.wideband:
            return sum_rate(h, precoder).mean()
        return sum_rate(h.swapaxes(1, 2), precoder.repeat(system.samples // system.subbands, axis=1)).mean()

    expected = rate(user.encode_batch(h))
    assert bundle.manifest.device_encoders
    for variant in bundle.manifest.device_encoders:
        assert rate(encode("all.npy", variant, user.default_bits)) == pytest.approx(expected, rel=0.005), variant
        for bits in set(user.budgets) - {user.default_bits}:
            encode("none.npy", variant, bits)
