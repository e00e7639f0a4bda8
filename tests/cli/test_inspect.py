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
