from pathlib import Path

import pytest

from tf_edn.atomic import atomic_file, atomic_folder, recover_folder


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


def test_a_folder_left_aside_by_a_kill_is_recovered(tmp_path):
    (tmp_path / ".bundle.previous").mkdir()
    recover_folder(tmp_path / "bundle")
    assert [file.name for file in tmp_path.iterdir()] == ["bundle"]
