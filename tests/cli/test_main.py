import subprocess
import sys

import pytest

from tf_edn.cli.main import COMMANDS, main

HELP = """
import contextlib, sys
from tf_edn.cli.main import COMMANDS, main
for arguments in [[], *[[name] for name in COMMANDS]]:
    with contextlib.suppress(SystemExit):
        main([*arguments, "--help"])
sys.exit("tensorflow" in sys.modules)
"""


def test_no_help_loads_tensorflow():
    result = subprocess.run([sys.executable, "-c", HELP], capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")
    assert all(f"usage: tf-edn {name}" in result.stdout for name in COMMANDS)


def test_a_misspelt_flag_is_one_line(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["train", "--out", "run", "--confg", "quickstart"])
    assert capsys.readouterr().err == "tf-edn: error: unrecognized arguments: --confg quickstart (see tf-edn --help)\n"


def test_a_closed_pipe_ends_quietly_where_there_is_no_sigpipe(monkeypatch, capsys):
    def write(args):
        raise BrokenPipeError

    monkeypatch.delattr("signal.SIGPIPE", raising=False)
    monkeypatch.setattr("tf_edn.cli.precode.run", write)
    assert main(["precode", "bundle", "reports.npz", "--out", "w.npz"]) == 141
    assert capsys.readouterr().err == ""
