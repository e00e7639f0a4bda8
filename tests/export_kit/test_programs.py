import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tf_edn.runtime import BaseStation, UserEquipment

KIT = Path(__file__).parents[2] / "export"


@pytest.fixture
def run(tmp_path):
    """Runs a kit program where importing anything but its own runtime fails."""

    def run_program(program, *arguments):
        blocked = tmp_path / f"blocked for {program}"
        blocked.mkdir(exist_ok=True)
        other_runtime = "onnxruntime" if program == "device.py" else "ai_edge_litert"
        for name in ("tf_edn", "tensorflow", "constriction", other_runtime):
            (blocked / f"{name}.py").write_text("raise ImportError('not installed')")
        environment = os.environ | {"PYTHONPATH": str(blocked)}
        command = [sys.executable, KIT / program, *arguments]
        return subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)

    return run_program


@pytest.mark.parametrize(("fixture", "bits"), [("paper_run", None), ("structured_run", 16)])
def test_the_two_programs_do_what_the_runtime_does(request, tmp_path, run, fixture, bits):
    bundle = request.getfixturevalue(fixture) / "bundle"
    flags = ["--bits", str(bits)] if bits else []
    h = 4 * np.random.default_rng(0).standard_normal((20, 1, 16)).view(complex)
    np.save(tmp_path / "h.npy", h)

    lines = run("device.py", bundle, "h.npy", *flags).stdout.split()
    expected = [report.hex() for report in UserEquipment.load(bundle).encode_batch(h, bits)]
    # Near a tie, the two runtimes may choose differently.
    assert sum(line == report for line, report in zip(lines, expected, strict=True)) >= 18

    (tmp_path / "reports.txt").write_text(f"{lines[0]}\n-\n{lines[2]}\n")
    assert run("base_station.py", bundle, "reports.txt", "w.npy", *flags).stdout == "served: 1 0 1\n"
    direct = BaseStation.load(bundle).precode([bytes.fromhex(lines[0]), None, bytes.fromhex(lines[2])], bits)
    assert direct.any()
    np.testing.assert_allclose(np.load(tmp_path / "w.npy"), direct, atol=1e-6)


def test_the_base_station_never_replaces_a_file(paper_run, tmp_path, run):
    (tmp_path / "reports.txt").write_text("- - -")
    (tmp_path / "w.npy").write_text("mine")
    result = run("base_station.py", paper_run / "bundle", "reports.txt", "w.npy")
    assert result.returncode == 1 and "exists" in result.stderr and "Traceback" not in result.stderr
    assert (tmp_path / "w.npy").read_text() == "mine"
