"""The pretrained NR bundles on the kernel: against their ONNX graphs, and from C."""

import os
import shlex
import subprocess
from pathlib import Path

import numpy as np
import pytest

from tf_edn.baselines.rate import band_rates
from tf_edn.runtime import BaseStation, UserEquipment
from tf_edn.runtime.bundle import Bundle

binding = pytest.importorskip("tf_edn.kernel.binding", reason="the kernel is not built")


@pytest.fixture(scope="module")
def users(uma_pool):
    """The channels of 24 users at about 15 dB, then of 8 from -20 to 45 dB, and their reports of 219 bits."""
    channel = np.load(uma_pool.path)[:32]
    snrs_db = np.r_[[15] * 24, np.linspace(-20, 45, 8)]
    channel *= (10 ** (snrs_db / 20) / np.sqrt(np.mean(np.abs(channel) ** 2)))[:, None, None, None]
    return channel, UserEquipment.load("nr-32").encode_batch(channel, bits=219)


@pytest.mark.parametrize("power_limit", ["total", "per-antenna"])
@pytest.mark.parametrize(
    "group", [slice(8), slice(24), slice(24, 32), slice(30, 32)], ids=["plain", "shortlisted", "every gain", "strong"]
)
def test_the_true_sum_rate_is_within_half_a_percent_of_the_graphs(users, group, power_limit):
    channel, reports = (part[group] for part in users)
    weights, rates = 10 ** np.random.default_rng(0).random(len(reports)), {}
    for kernel in (True, False):
        station = BaseStation.load("nr-32", kernel=kernel)
        precoder = station.precode(reports, bits=219, weights=weights, power_limit=power_limit)
        rates[station.engine.split()[0]] = weights @ band_rates(channel[None], precoder[None], station.band)[0]
    assert rates["kernel"] == pytest.approx(rates["onnxruntime"], rel=0.005)


def test_the_c_example_gives_the_runtimes_precoder_and_rates(users, tmp_path):
    sources = [path for path in Path(binding.__file__).parent.glob("*.c") if path.name != "python.c"]
    flags = shlex.split(os.environ.get("CFLAGS", "-Og"))
    subprocess.run(["cc", *flags, *sources, "-lm", "-o", tmp_path / "example"], check=True)
    reports = users[1][:5]
    (tmp_path / "reports").write_bytes(b"".join(reports))
    words = [tmp_path / "example", Bundle.open("nr-32").path / "kernel.bin", "219", "reports", "precoder"]
    lines = subprocess.run(words, cwd=tmp_path, check=True, capture_output=True, text=True).stdout.splitlines()

    result = BaseStation.load("nr-32").decode(reports, bits=219, outage=0.1)
    np.testing.assert_allclose(np.fromfile(tmp_path / "precoder", np.complex64), result.precoder.ravel(), atol=2e-3)
    assert [float(line.split()[-2]) for line in lines] == pytest.approx(result.rates, abs=0.01)
