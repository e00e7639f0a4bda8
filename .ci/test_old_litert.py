"""Devices keep old runtimes for years, and XNNPACK in LiteRT 1.2.0 gets some products wrong without a word."""

import os
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from tf_edn.baselines.rate import sum_rate
from tf_edn.channels.simulate import simulator
from tf_edn.config import load_config
from tf_edn.runtime import BaseStation, UserEquipment, pretrained_names
from tf_edn.runtime.bundle import Bundle

DEVICE = Path(__file__).parents[1] / "export" / "device.py"
OLD_PYTHON = os.environ["OLD_LITERT_PYTHON"]  # which .ci/run installs


@pytest.mark.parametrize("name", pretrained_names())
def test_each_variant_gives_the_onnx_encoders_rate_and_each_file_its_test_vectors(name, tmp_path):
    bundle, config = Bundle.open(name), load_config(name, ["channel.model=sparse", "training.carriers=[]"])
    user, station, system = UserEquipment.load(name), BaseStation.load(name), config.system
    drops = (32 if system.wideband else 256) // system.users
    h = 10 ** (system.snr_db / 20) * simulator(config).draw(np.random.default_rng(0), drops).channel
    np.save(tmp_path / "all.npy", np.concatenate(h))
    np.save(tmp_path / "none.npy", h[0, :0])

    def encode(channels, variant, bits):
        command = [OLD_PYTHON, "-E", DEVICE, bundle.path, tmp_path / channels, f"--variant={variant}", f"--bits={bits}"]
        result = subprocess.run(command, capture_output=True, text=True)
        assert result.returncode == 0 and "XNNPACK" in result.stderr, result.stderr
        lines = result.stdout.split()
        return [list(map(bytes.fromhex, lines[at : at + system.users])) for at in range(0, len(lines), system.users)]

    def rate(reports):
        precoder = station.precode_batch(reports)
        if not system.wideband:
            return sum_rate(h, precoder).mean()
        return sum_rate(h.swapaxes(1, 2), precoder.repeat(system.samples // system.subbands, axis=1)).mean()

    # Devices get the last of an NR bundle's encoders, whose search is the narrower.
    quick = replace(bundle.manifest, encoders=bundle.manifest.encoders[-1:] * 2) if bundle.manifest.any_band else None
    expected = rate(UserEquipment(replace(bundle, manifest=quick or bundle.manifest)).encode_batch(h))
    assert bundle.manifest.device_encoders
    for variant in bundle.manifest.device_encoders:
        assert rate(encode("all.npy", variant, user.default_bits)) == pytest.approx(expected, rel=0.005), variant
        for bits in set() if quick else set(user.budgets) - {user.default_bits}:
            encode("none.npy", variant, bits)
