import os
from pathlib import Path

import pytest

from tf_edn.atomic import atomic_file, atomic_folder, recover_folder
from tf_edn.errors import InputError


def test_a_file_changes_only_when_its_write_succeeds(tmp_path):
    target = tmp_path / "résultat 1.json"
    target.write_text("old")
    with pytest.raises(OSError, match="full"), atomic_file(target) as draft:
        draft.write_text("half")
        raise OSError("the disk is full")
    assert target.read_text() == "old"
    with atomic_file(target) as draft:
        draft.write_text("new")
        assert (draft.suffix, target.read_text()) == (".json", "old")
    assert target.read_text() == "new"
    assert list(tmp_path.iterdir()) == [target]


def test_a_folder_is_replaced_whole_or_not_at_all(tmp_path):
    target = tmp_path / "run" / "bundle"
    with atomic_folder(target) as draft:
        (draft / "old").touch()
    with pytest.raises(KeyboardInterrupt), atomic_folder(target) as draft:
        (draft / "half").touch()
        raise KeyboardInterrupt
    assert [file.name for file in target.iterdir()] == ["old"]
    with atomic_folder(target) as draft:
        (draft / "new").touch()
    assert [file.name for file in target.parent.rglob("*")] == ["bundle", "new"]


def test_a_swap_that_fails_half_way_puts_the_old_folder_back(tmp_path, monkeypatch):
    target, rename = tmp_path / "bundle", Path.rename
    target.mkdir()
    (target / "old").touch()

    def failing(source, destination):
        if "partial" in source.name:
            raise OSError("interrupted")
        return rename(source, destination)

    monkeypatch.setattr(Path, "rename", failing)
    with pytest.raises(OSError, match="interrupted"), atomic_folder(target):
        pass
    assert [file.name for file in tmp_path.rglob("*")] == ["bundle", "old"]


def test_what_a_kill_left_is_recovered_or_removed_and_a_live_writer_is_left_alone(tmp_path):
    target = tmp_path / "bundle [1]"
    for name in (".bundle [1].previous", ".bundle [1].partial-0123abcd", ".bundle [1].partial-mine"):
        (tmp_path / name).mkdir()
    recover_folder(target)
    assert {file.name for file in tmp_path.iterdir()} == {target.name, ".bundle [1].partial-mine"}
    with atomic_folder(target) as draft:
        with pytest.raises(InputError, match="another process is writing"), atomic_folder(target):
            pass
        assert draft.is_dir()


def test_a_files_old_draft_is_removed_and_a_fresh_one_is_not(tmp_path):
    old, fresh = tmp_path / ".pool.partial-00000000.npy", tmp_path / ".pool.partial-11111111.npy"
    old.touch()
    os.utime(old, (0, 0))
    fresh.touch()
    with atomic_file(tmp_path / "pool.npy") as draft:
        draft.touch()
    assert fresh.exists() and not old.exists()
