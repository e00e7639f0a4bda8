import argparse
import shlex
import subprocess
import sys

import numpy as np
import pytest

from tf_edn.cli.data_options import add_data_options, data_options
from tf_edn.cli.main import main
from tf_edn.config import load_config
from tf_edn.data import ChannelSet


@pytest.fixture
def site(tmp_path):
    """50 users with two equal DFT beams each, at -60 dB. Five are blocked."""
    beams = np.fft.fft(np.eye(64))
    h = 1e-3 * (beams[:50] + beams[7:57]) / np.sqrt(2)
    h[:5] = 0
    np.savez(tmp_path / "mon site.npz", H=h.T, positions=np.ones((50, 3)))
    return tmp_path / "mon site.npz"


def opened(printed):
    """The channels that the printed flags give."""
    parser = argparse.ArgumentParser()
    add_data_options(parser)
    parser.add_argument("--set", action="append", default=[])
    args = parser.parse_args(shlex.split(printed.split("  flags ")[1]))
    return ChannelSet.open(load_config("umi28", args.set), **data_options(args))


def test_inspect_gives_shapes_gains_sparsity_and_flags_that_work(site, capsys):
    assert main(["inspect", str(site)]) == 0
    printed = capsys.readouterr().out
    for fact in ("'positions': float64 [50, 3]", "tx,user (a guess", "5 of 50", "mean -60.0 dB", "2 of 64 DFT beams"):
        assert fact in printed
    assert "training on a pool of 29 users, holding out a pool of 16 users" in opened(printed).notes


def test_inspect_describes_a_file_whose_axes_are_unsettled(tmp_path, capsys):
    np.save(tmp_path / "h.npy", np.full((5, 6, 7), 0.1j))
    assert main(["inspect", str(tmp_path / "h.npy")]) == 0
    printed = capsys.readouterr().out
    assert all(fact in printed for fact in ("mean -20.0 dB", "1 of 5, 1 of 6, 1 of 7", "name each with --axes"))
    assert main(["inspect", str(tmp_path / "h.npy"), "--axes", "user,tx"]) == 1


def test_inspect_describes_a_run(paper_run, capsys):
    assert main(["inspect", str(paper_run)]) == 0
    printed = capsys.readouterr().out
    assert all(fact in printed for fact in ("a run of 'tiny', trained", "entropy coded", "checksums verified"))


def test_reading_a_file_does_not_load_tensorflow(site):
    code = "import sys; from tf_edn.cli.main import main; sys.exit(main(sys.argv[1:]) or 'tensorflow' in sys.modules)"
    subprocess.run([sys.executable, "-c", code, "inspect", site], check=True, capture_output=True)


def inspected(capsys, *arguments):
    assert main(["inspect", *map(str, arguments)]) == 0
    return capsys.readouterr().out


@pytest.fixture
def panel_users():
    """[user, rx, column, row, polarisation] of one path each."""
    rng = np.random.default_rng(0)
    ramps = np.exp(1j * rng.uniform(-3, 3, (60, 1, 1, 1, 1)) * np.arange(8)[:, None, None]) * np.ones((2, 1))
    return ramps * rng.standard_normal((60, 2, 1, 1, 4)).view(complex)


@pytest.mark.parametrize("flags", [[], ["--config", "uma35"]])
def test_inspect_names_a_better_port_order(tmp_path, capsys, panel_users, flags):
    np.save(tmp_path / "h.npy", panel_users.reshape(60, 2, 32))
    cure = "user,rx,(column=8 row=2 polarisation=2)"
    assert f"--axes '{cure}' fits" in inspected(capsys, tmp_path / "h.npy", *flags)
    printed = inspected(capsys, tmp_path / "h.npy", "--axes", cure)
    assert "warning" not in printed
    array = opened(printed).config.system.array
    assert (array.kind, array.columns, array.rows, array.polarisations) == ("panel", 8, 2, 2)


def test_inspect_reads_a_folder_that_has_a_manifest_of_its_own(tmp_path, capsys, panel_users):
    (folder := tmp_path / "site [é] *?").mkdir()
    (folder / "manifest.json").write_text("{}")
    for number, user in enumerate(panel_users):
        np.savez(folder / f"ue{number}.npz", H=user.reshape(2, 32), position=np.ones(3))
    printed = inspected(capsys, folder)
    assert "such as 'ue0.npz'" in printed and "[1, 60, 2, 32]" in printed
    assert opened(printed).table.channels.shape == (60, 1, 2, 32)


def test_inspect_keeps_a_wideband_systems_subcarriers_apart(tmp_path, capsys):
    np.save(tmp_path / "h.npy", np.random.default_rng(0).standard_normal((40, 6, 128)).view(complex))
    band = ["--config", "umi28", "--set", "system.band.subbands=1"]
    printed = inspected(capsys, tmp_path / "h.npy", *band, "system.band.samples=6")
    assert all(fact in printed for fact in ("user,subcarrier,tx", "[1, 40, 6, 1, 64]", "a pool of 24 users"))
    assert "on 5 subcarriers" in inspected(capsys, tmp_path / "h.npy", *band, "system.band.samples=5")


def test_inspect_groups_subcarriers_into_the_blocks_of_a_band(tmp_path, capsys):
    np.save(tmp_path / "h.npy", np.random.default_rng(0).standard_normal((2, 300, 8)).view(complex))
    printed = inspected(capsys, tmp_path / "h.npy", "--axes", "user,subcarrier,tx", "--band", "25")
    assert "[1, 2, 25, 1, 4]" in printed and "25 resource blocks of 12" in printed


def test_inspect_fails_on_a_damaged_file(site, capsys):
    content = bytearray(site.read_bytes())
    content[9000] ^= 1
    site.write_bytes(content)
    assert main(["inspect", str(site)]) == 1
    assert "damaged" in capsys.readouterr().err


def test_inspect_describes_a_pretrained_bundle(capsys):
    printed = inspected(capsys, "uma35")
    assert all(fact in printed for fact in ("narrowband", "64, 113 bits", "scheduling", "weights"))
    assert main(["inspect", "uma35", "--axes", "tx"]) == 1
