"""No flipped bit and no truncation of a stored file changes what is read from it without an error."""

import random
import shutil
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest

from tf_edn.data.record import Record
from tf_edn.errors import InputError
from tf_edn.runs.checkpoint import read_checkpoint, read_trained
from tf_edn.runs.draft import drafting, read_draft, write_draft
from tf_edn.runs.origin import Origin
from tf_edn.runtime.bundle import Bundle

RELEASED = Path(__file__).parents[1] / "released"


def damaged(content, flips):
    """A third of the flips fall anywhere. The rest fall in a zip's directory, which no CRC covers."""
    rng, directory = random.Random(0), max(content.find(b"PK\x01\x02"), 0)
    for turn in range(flips):
        altered = bytearray(content)
        altered[rng.randrange(directory if turn % 3 else 0, len(content))] ^= 1 << rng.randrange(8)
        yield altered
    line_ends = [at + 1 for at, byte in enumerate(content[:-1]) if byte == ord("\n")]
    for size in (0, len(content) - 1, *line_ends[-4:], *rng.sample(range(len(content)), flips // 20)):
        yield content[:size]


def refusals(path, read, flips):
    """How many damaged versions of `path` are refused. Each of the others must read as the whole one does."""
    whole, expected, count = path.read_bytes(), read(), 0
    for content in damaged(whole, flips):
        path.write_bytes(content)
        try:
            np.testing.assert_equal(read(), expected)
        except InputError:
            count += 1
    path.write_bytes(whole)
    return count


@pytest.mark.parametrize("run", ["structured-v2", "paper-unfinished-v1"])
def test_a_checkpoint(run, tmp_path):
    path = Path(shutil.copy(RELEASED / run / "checkpoint.npz", tmp_path))
    assert refusals(path, lambda: vars(read_checkpoint(path)), flips=500) > 250


def test_a_record_of_training_channels(tmp_path):
    Origin.of_bundle(Bundle.open("uma35")).record.write(tmp_path)
    path = tmp_path / "trained_on.npz"
    assert refusals(path, lambda: asdict(Record.parse(path.read_bytes(), path)), flips=300) > 100


def test_a_draft_which_is_then_fitted_anew(tmp_path, caplog):
    def read():
        if (arrays := read_draft()) is None:
            raise InputError
        return arrays

    with drafting(tmp_path / "draft.npz", "owner", resume=True):
        write_draft({name: np.arange(9.0) for name in "abcdef"})
        assert refusals(tmp_path / "draft.npz", read, flips=300) == caplog.text.count("the fit starts again") > 100


def test_each_file_of_a_bundle(tmp_path):
    def read():
        bundle = Bundle.open(folder)
        files = {name: bundle.read(name) for name in bundle.checksums}
        return files, read_trained(bundle).weights

    folder = shutil.copytree(RELEASED / "structured-v2" / "bundle", tmp_path / "bundle")
    for path in sorted(path for path in folder.rglob("*") if path.is_file()):
        flips = 200 if path.name in ("manifest.json", "SHA256SUMS") else 3
        assert refusals(path, read, flips) >= flips, path
