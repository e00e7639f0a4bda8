"""Writes that either finish or leave the old file or folder as it was, and whose failure names the path and cause."""

import errno
import glob
import logging
import os
import secrets
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from tf_edn.errors import EdnError, InputError

_DISK_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS, errno.EACCES, errno.EIO)
# A file's writer takes no lock, so its draft counts as left behind once it has been untouched this long.
_ABANDONED_SECONDS = 3600


class WriteError(EdnError, OSError):
    """The disk is full, read-only or otherwise unwilling."""

    def __str__(self) -> str:
        return f"cannot write {self.filename}: {self.strerror}"


def check_writable(path: str | Path, size: int = 4096) -> None:
    """Refuse an output before any work is done for it, by writing `size` bytes in the nearest folder that exists."""
    target = Path(path).resolve()
    try:
        nearest = target if target.is_dir() else next(folder for folder in target.parents if folder.exists())
        with tempfile.TemporaryFile(dir=nearest) as trial:
            trial.write(os.urandom(size))  # which no file system can compress
            trial.flush()
    except OSError as error:
        raise WriteError(error.errno, error.strerror, str(path)) from None


@contextmanager
def writing(path: str | Path) -> Iterator[None]:
    """Put a failure in the block down to the disk at `path`, if that is its cause."""
    try:
        yield
    except EdnError:
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno in _DISK_ERRORS:
            # One that names another place is from reading an input.
            if not error.filename or Path(str(error.filename)).resolve().is_relative_to(Path(path).resolve().parent):
                raise WriteError(error.errno, error.strerror, str(path)) from error
            raise
        check_writable(path)  # NumPy, h5py and TensorFlow each report a full disk in a way of their own
        raise


@contextmanager
def atomic_file(path: str | Path) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which replaces `path` if the block succeeds."""
    target = Path(path).resolve()
    draft = _draft(target, secrets.token_hex(4))
    try:
        with writing(path):
            target.parent.mkdir(parents=True, exist_ok=True)
            remove_drafts(target, _ABANDONED_SECONDS)
            yield draft
            _flush(draft)
            draft.replace(target)
    finally:
        _remove(draft)


@contextmanager
def atomic_folder(path: str | Path) -> Iterator[Path]:
    """Yield an empty folder, which replaces `path` if the block succeeds.

    A folder cannot be renamed over another, so the old one steps aside first. A kill between the two
    renames leaves it whole under a hidden name, and the next write puts it back.
    """
    target = Path(path).resolve()
    if target.is_file():
        raise NotADirectoryError(f"{path} is a file, not a folder")
    check_writable(path)
    draft, previous = _draft(target, secrets.token_hex(4)), _previous(target)
    with _holding(target):
        try:
            with writing(path):
                draft.mkdir()
                yield draft
                for file in draft.rglob("*"):
                    if file.is_file():
                        _flush(file)
                if target.exists():
                    target.rename(previous)
                draft.rename(target)
        finally:
            _tidy(target)


def recover_folder(path: str | Path) -> None:
    """Undo what a killed `atomic_folder` left: put back the last good folder, and remove the drafts."""
    with _holding(Path(path).resolve()):
        pass


def remove_drafts(target: Path, seconds: float = 0) -> None:
    """Those of `target` that have been untouched for `seconds`."""
    escaped = Path(glob.escape(target.name))
    for draft in target.parent.glob(_draft(escaped, "[0-9a-f]" * 8).name):
        with suppress(OSError):
            if not seconds or time.time() - draft.stat().st_mtime > seconds:
                _remove(draft)


@contextmanager
def exclusive(lock: Path, refusal: str) -> Iterator[None]:
    """Hold the file `lock`, or raise `refusal`. The system frees it when its holder dies, so it is never stale.

    The file is removed afterwards, and so are the folders that were made for it if they have stayed empty.
    """
    made = [folder for folder in lock.parents if not folder.exists()]
    with writing(lock.parent):
        lock.parent.mkdir(parents=True, exist_ok=True)
        descriptor = _acquire(lock)
    if descriptor is None:
        raise InputError(refusal)
    try:
        yield
    finally:
        _remove(lock)
        os.close(descriptor)
        with suppress(OSError):
            for folder in made:
                folder.rmdir()


def _acquire(lock: Path) -> int | None:
    if sys.platform == "win32":
        with suppress(FileExistsError):
            return os.open(lock, os.O_CREAT | os.O_EXCL | os.O_TEMPORARY)
        return None
    import fcntl

    descriptor = os.open(lock, os.O_CREAT | os.O_RDWR, 0o666)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        # The last holder may have removed the file since it was opened.
        if os.path.samestat(os.fstat(descriptor), lock.stat()):
            return descriptor
    except (BlockingIOError, FileNotFoundError):
        pass
    except OSError as error:
        logging.getLogger(__name__).warning(f"{lock.parent} has no locks ({error.strerror}): keep to one writer there")
        return descriptor
    os.close(descriptor)
    return None


@contextmanager
def _holding(target: Path) -> Iterator[None]:
    with exclusive(target.with_name(f".{target.name}.lock"), f"another process is writing {target}"):
        _tidy(target)
        yield


def _tidy(target: Path) -> None:
    if not target.exists() and _previous(target).is_dir():
        _previous(target).rename(target)
    _remove(_previous(target))
    remove_drafts(target)


def _previous(target: Path) -> Path:
    return target.with_name(f".{target.name}.previous")


def _draft(target: Path, token: str) -> Path:
    return target.with_name(f".{target.stem}.partial-{token}{target.suffix}")


def _remove(path: Path) -> None:
    shutil.rmtree(path, ignore_errors=True)
    with suppress(OSError):
        path.unlink()


def _flush(file: Path) -> None:
    # A full disk may only show when the data leaves the cache.
    with file.open("rb+") as stream:
        os.fsync(stream.fileno())
