"""Disks that refuse, and two commands in one folder. Permission bits do not bind root, so these tests do without."""

import errno
import os
import resource
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest

from tf_edn.atomic import WriteError, atomic_file, atomic_folder
from tf_edn.cli.main import main
from tf_edn.errors import EdnError
from tf_edn.runs.checkpoint import Progress
from tf_edn.runs.folder import RunFolder

RUN = Path(__file__).parents[1] / "released" / "structured-v2"
HOLDER = """
import sys
from tf_edn.atomic import atomic_file, atomic_folder
from tf_edn.runs.folder import RunFolder
run = RunFolder(sys.argv[1])
with run.claimed(), atomic_folder(run.bundle), atomic_file(run.checkpoint) as draft:
    draft.touch()
    print(flush=True)
    sys.stdin.read()
"""


@contextmanager
def files_of_at_most(size):
    """The system then refuses writes, as it does on a full disk."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@contextmanager
def read_only():
    def refuse(**_):
        raise OSError(errno.EROFS, os.strerror(errno.EROFS))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tempfile, "TemporaryFile", refuse)
        yield


@pytest.mark.parametrize(("disk", "cause"), [(lambda: files_of_at_most(0), errno.EFBIG), (read_only, errno.EROFS)])
@pytest.mark.parametrize("command", ["train --config umi28", "export", "evaluate", "benchmark", "encode", "precode"])
def test_an_output_that_cannot_be_written_is_named_before_any_input_is_read(command, disk, cause, tmp_path, capsys):
    out, words = tmp_path / "new" / "out.npz", command.split()
    words += [str(RUN)] * (len(words) == 1) + ["--data"] * (command not in ("encode", "precode"))
    with disk():
        status = main([*words, str(tmp_path / "absent.npy"), "--out", str(out)])
    assert (status, capsys.readouterr().err) == (1, f"tf-edn: error: cannot write {out}: {os.strerror(cause)}\n")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("atomic", [atomic_file, atomic_folder])
def test_a_disk_that_fills_up_later_is_named_whatever_the_writer_raises(atomic, tmp_path):
    with (
        pytest.raises(WriteError, match="cannot write .*result: File too large"),
        files_of_at_most(1 << 20),
        atomic(tmp_path / "result"),
    ):
        resource.setrlimit(resource.RLIMIT_FSIZE, (0, resource.getrlimit(resource.RLIMIT_FSIZE)[1]))
        raise RuntimeError("a library's own words")
    assert not list(tmp_path.iterdir())


def test_tensorboard_on_a_full_disk_names_its_folder(tmp_path, capsys):
    from tf_edn.training.callbacks import TensorBoardLog

    log = TensorBoardLog(Progress(), tmp_path / "logs")
    with files_of_at_most(0):
        with pytest.raises(EdnError, match="cannot write .*logs: File too large"):
            log.on_epoch_end(0, {"loss": 1.0})
        log.close()


def test_a_second_training_is_refused_and_a_killed_one_leaves_nothing_in_the_way(tmp_path, capsys):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLDER, tmp_path], **pipes) as first:
        try:
            assert first.stdout.readline()
            held = set(tmp_path.iterdir())
            for flags in ([], ["--resume"], ["--overwrite"]):
                assert main(["train", "--config", "quickstart", "--out", str(tmp_path), *flags]) == 1
                assert "another training is writing" in capsys.readouterr().err
        finally:
            first.kill()
    assert set(tmp_path.iterdir()) == held and len(held) == 4
    with RunFolder(tmp_path).claimed():
        pass
    assert not list(tmp_path.iterdir())
