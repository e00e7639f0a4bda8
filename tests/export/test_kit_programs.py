import io
import os
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tf_edn.baselines.rate import band_rates
from tf_edn.channels.simulate import simulator
from tf_edn.cli.main import main
from tf_edn.config import load_config
from tf_edn.runtime import Band, BaseStation, UserEquipment
from tf_edn.runtime.bundle import Bundle
from tf_edn.runtime.checksums import write_checksums

KIT = Path(__file__).parents[2] / "export"
RELEASED = Path(__file__).parents[1] / "released" / "structured-v1" / "bundle"
CHANNELS = 4 * np.random.default_rng(0).standard_normal((20, 1, 16)).view(complex)
parse_reports = runpy.run_path(KIT / "bundle_io.py")["parse_reports"]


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

    np.save(tmp_path / "h.npy", CHANNELS)
    return run_program


def assert_refused(result, cause):
    assert result.returncode == 1 and cause in result.stderr and "Traceback" not in result.stderr and not result.stdout


@pytest.mark.parametrize(("fixture", "bits"), [("paper_run", None), ("structured_run", 16)])
def test_the_two_programs_do_what_the_runtime_does(request, tmp_path, run, fixture, bits):
    bundle = request.getfixturevalue(fixture) / "bundle"
    flags = ["--bits", str(bits)] if bits else []
    lines = run("device.py", bundle, "h.npy", *flags).stdout.split()
    expected = [report.hex() for report in UserEquipment.load(bundle).encode_batch(CHANNELS, bits)]
    # Near a tie, the two runtimes may choose differently.
    assert sum(line == report for line, report in zip(lines, expected, strict=True)) >= 18

    (tmp_path / "reports.txt").write_text(f"{lines[0]}\n-\n{lines[2]}\n")
    assert run("base_station.py", bundle, "reports.txt", "w.npy", *flags).stdout == "served: 1 0 1\n"
    direct = BaseStation.load(bundle).precode([bytes.fromhex(lines[0]), None, bytes.fromhex(lines[2])], bits)
    assert direct.any()
    np.testing.assert_allclose(np.load(tmp_path / "w.npy"), direct, atol=1e-6)


def test_a_wideband_bundle_with_weights_a_limit_and_rates(wideband_bundle, tmp_path, run):
    h = np.random.default_rng(0).standard_normal((4, 6, 2, 16)).view(complex)
    np.save(tmp_path / "band.npy", h)
    reports = UserEquipment.load(wideband_bundle).encode_batch(h)
    lines = run("device.py", wideband_bundle, "band.npy").stdout
    assert lines.split() == [report.hex() for report in reports]
    assert_refused(run("device.py", wideband_bundle, "h.npy"), "shape [users, 6, 2, 8]")

    (tmp_path / "reports.txt").write_text(f"{lines}-\n")
    flags = ["--weights", "1e300,4e300,0,2e300,9e300", "--power-limit", "per-antenna", "--rates"]
    served, rates = run("base_station.py", wideband_bundle, "reports.txt", "w.npy", *flags).stdout.splitlines()
    station = BaseStation.load(wideband_bundle)
    direct = station.decode([*reports, None], weights=[1, 4, 0, 2, 9], power_limit="per-antenna")
    np.testing.assert_allclose(np.load(tmp_path / "w.npy"), direct.precoder, atol=1e-6)
    np.testing.assert_allclose(np.array(rates.split()[1:], float), direct.rates, atol=1e-3)
    assert served == "served: 1 1 1 1 0"
    assert_refused(run("base_station.py", wideband_bundle, "reports.txt", "v.npy", "--weights=1,1,-1,1,1"), "at least")


def test_an_nr_bundle_on_another_band_and_length(tmp_path, run):
    band, bundle = Band.nr(25, 8, 3), Bundle.open("nr-32").path
    drop = simulator(load_config("uma-wideband", ["channel.model=sparse"])).draw(np.random.default_rng(0), 1)
    h = 5 * drop.channel[:, :4, :25]
    np.save(tmp_path / "band.npy", h[0])
    flags = ["--edges", ",".join(map(str, band.edges)), "--bits", "100"]
    lines = run("device.py", bundle, "band.npy", *flags).stdout.split()
    reports, station = list(map(bytes.fromhex, lines)), BaseStation.load(bundle, band=band, kernel=False)
    # A device searches less widely than `encode`.
    best = UserEquipment.load(bundle, band=band).encode_batch(h[0], 100)
    ours, theirs = (band_rates(h, station.precode_batch([sent], 100), band).sum() for sent in (reports, best))
    assert ours > 0.9 * theirs

    (tmp_path / "reports.txt").write_text("\n".join([*lines, "-"]))
    result = run("base_station.py", bundle, "reports.txt", "w.npy", *flags, "--weights=1,4,0,2,9", "--rates")
    direct = station.decode([*reports, None], 100, weights=[1, 4, 0, 2, 9])
    np.testing.assert_allclose(np.load(tmp_path / "w.npy"), direct.precoder, atol=2e-3)
    np.testing.assert_allclose(np.array(result.stdout.split("rates:")[1].split(), float), direct.rates, atol=0.02)
    assert_refused(run("device.py", bundle, "band.npy", "--edges", "0,9,8,25"), "rise")


def test_a_bundle_of_the_first_release_runs_but_refuses_to_schedule(tmp_path, run):
    (tmp_path / "reports.txt").write_text("- - -")
    assert_refused(run("base_station.py", RELEASED, "reports.txt", "w.npy", "--weights", "1,2,3"), "cannot honour")
    result = run("base_station.py", RELEASED, "reports.txt", "w.npy")
    assert result.stdout == "served: 0 0 0\n" and "no test vectors" in result.stderr


def test_a_runtime_that_computes_other_than_the_test_vectors_is_caught(structured_run, tmp_path, run, capsys):
    bundle = shutil.copytree(structured_run / "bundle", tmp_path / "bundle")
    assert main(["verify", str(bundle)]) == 0
    assert {line.split()[0] for line in capsys.readouterr().out.splitlines()[1:]} == {"ok"}

    vectors = dict(np.load(io.BytesIO((bundle / "test_vectors.npz").read_bytes())))
    vectors["encoder_24.int8.tflite/indices"][::2, 1] ^= 1
    vectors["base_station.onnx/precoder"] *= 1.02
    np.savez(bundle / "test_vectors.npz", **vectors)
    write_checksums(bundle)
    assert main(["verify", str(bundle)]) == 1
    wrong = [line.split()[1] for line in capsys.readouterr().out.splitlines() if line.startswith("WRONG")]
    assert wrong == ["base_station.onnx", "encoder_24.int8.tflite", "base_station/"]
    (tmp_path / "reports.txt").write_text("- - -")
    assert_refused(run("device.py", bundle, "h.npy", "--variant", "int8"), "computes wrongly")
    assert_refused(run("base_station.py", bundle, "reports.txt", "w.npy"), "precoder wrongly")

    (bundle / "test_vectors.npz").unlink()
    result = run("device.py", bundle, "h.npy")
    assert len(result.stdout.split()) == len(CHANNELS) and "copy test_vectors.npz" in result.stderr


def test_the_base_station_never_replaces_a_file(paper_run, tmp_path, run):
    (tmp_path / "reports.txt").write_text("- - -")
    (tmp_path / "w.npy").write_text("mine")
    assert_refused(run("base_station.py", paper_run / "bundle", "reports.txt", "w.npy"), "exists")
    assert (tmp_path / "w.npy").read_text() == "mine"


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_reports_as_editors_and_shells_save_them(encoding):
    texts = [f"a668{end}-{end}00ff{end}" for end in ("\n", "\r\n", "\r", "\r\r\n")]
    texts += ["a668\n-\n00ff", " A668\t\n - \n0x00FF\n\n \n", "a6 68\n-\n00 ff\n", "a668 - 00ff", '"a668"\n"-"\n"00ff"']
    for text in texts:
        assert parse_reports(text.encode(encoding)) == [b"\xa6\x68", None, b"\x00\xff"], text


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a668\n\n00ff\n", "line 2 of the reports is blank"),
        ("\r\na668\r\n", "line 1 of the reports is blank"),
        ("a668\n \t\n00ff\n", "line 2 of the reports is blank"),
        ("a668\n0ff\n", "line 2 of the reports is neither"),
        ("report\na668\n", "line 1 of the reports is neither"),
    ],
)
def test_a_line_that_would_shift_the_users_is_refused(text, cause):
    with pytest.raises(ValueError, match=cause):
        parse_reports(text.encode())
