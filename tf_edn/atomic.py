"""Writes that either finish or leave the old file or folder as it was."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def atomic_file(path: str | Path) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which replaces `path` if the block succeeds."""
    target = Path(path).resolve()
    draft = _sibling(target, "partial")
    try:
        yield draft
        _flush(draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def atomic_folder(path: str | Path) -> Iterator[Path]:
    """Yield an empty folder, which replaces `path` if the block succeeds.

    A folder cannot be renamed over another, so the old one steps aside first. A kill between the two
    renames leaves it whole under a hidden name, and `recover_folder` puts it back.
    """
    target = Path(path).resolve()
    if target.is_file():
        raise NotADirectoryError(f"{path} is a file, not a folder")
    recover_folder(target)
    draft, previous = _sibling(target, "partial"), _previous(target)
    draft.mkdir()
    try:
        yield draft
        for file in draft.rglob("*"):
            if file.is_file():
                _flush(file)
        if target.exists():
            shutil.rmtree(previous, ignore_errors=True)
            target.rename(previous)
        draft.rename(target)
        shutil.rmtree(previous, ignore_errors=True)
    finally:
        recover_folder(target)
        shutil.rmtree(draft, ignore_errors=True)


def recover_folder(path: str | Path) -> None:
    """Put back the last good folder if a swap by `atomic_folder` was cut short."""
    target = Path(path).resolve()
    if not target.exists() and _previous(target).is_dir():
        _previous(target).rename(target)


def _previous(target: Path) -> Path:
    return target.with_name(f".{target.name}.previous")


def _sibling(target: Path, label: str) -> Path:
    target.parent.mkdir(parents=True, exist_ok=True)
    return target.with_name(f".{target.stem}.{label}-{secrets.token_hex(4)}{target.suffix}")


def _flush(file: Path) -> None:
    # A full disk may only show when the data leaves the cache.
    with file.open("rb+") as stream:
        os.fsync(stream.fileno())
