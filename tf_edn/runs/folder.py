"""The files of a run, and the rules for starting, resuming and replacing one."""

import math
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from tf_edn.atomic import check_writable, exclusive, recover_folder, remove_drafts
from tf_edn.config import Config
from tf_edn.data.record import RECORD_FILE
from tf_edn.errors import InputError
from tf_edn.runs.checkpoint import Checkpoint, read_checkpoint, spare_of

# No run with a bundle is smaller.
_LEAST_BYTES = 256 << 10


class RunFolder:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).expanduser()
        self.config = self.path / "config.yaml"
        self.checkpoint = self.path / "checkpoint.npz"
        self.draft = self.path / "draft.npz"
        self.record = self.path / RECORD_FILE
        self.history = self.path / "history.json"
        self.logs = self.path / "logs"
        self.bundle = self.path / "bundle"
        self.metrics = self.path / "metrics.json"
        self.report = self.path / "report.html"

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Keep other trainings out of a folder that can be written, and clear away what killed ones left in it."""
        self._check_folder()
        check_writable(self.path, _LEAST_BYTES)
        with exclusive(self.path / ".lock", f"another training is writing to {self.path}: choose another `out`"):
            recover_folder(self.bundle)
            for path in (*self._own_paths(), self.draft):
                remove_drafts(path)
            yield

    def check_unused(self) -> None:
        """Refuse a folder in which a new run would replace something."""
        self._check_folder()
        if self.checkpoint.exists():
            raise InputError(
                f"{self.path} already holds a run: continue it with `resume=True`, or pass `overwrite=True`"
            )
        for path in self._own_paths():
            # A record with no checkpoint is that of a run that was stopped as it began.
            if path.exists() and path != self.record:
                raise InputError(f"{path} would be replaced: choose another `out`, or pass `overwrite=True`")

    def clear(self) -> None:
        """Remove the run's own files, and nothing else that the folder holds."""
        for path in self._own_paths():
            if path.is_dir() and not path.is_symlink():
                shutil.rmtree(path)
            else:
                path.unlink(missing_ok=True)

    def read(self) -> Checkpoint:
        if not self.checkpoint.is_file():
            raise InputError(f"{self.path} is not a training run: it has no {self.checkpoint.name}")
        return read_checkpoint(self.checkpoint)

    def read_finished(self) -> Checkpoint:
        checkpoint = self.read()
        if checkpoint.progress.stage != "done":
            raise InputError(f"{self.path} has not finished training: train on with `resume=True`")
        return checkpoint

    def resume_point(self, config: Config, data_scale: float | None) -> Checkpoint | None:
        """The checkpoint to go on from, or None if the run was stopped before its first one."""
        if not self.checkpoint.exists():
            self.check_unused()
            return None
        checkpoint = self.read()
        for key, before, now in differences(fixed_settings(checkpoint.config), fixed_settings(config)):
            raise InputError(
                f"cannot resume {self.path}: it was started with {key}={before}, not {now}. "
                "To train on with other settings, start a new run with `start_from`"
            )
        if not math.isclose(checkpoint.data_scale or 1.0, data_scale or 1.0, rel_tol=1e-5):
            raise InputError(f"cannot resume {self.path}: its channel data has changed since it was started")
        return checkpoint

    def _check_folder(self) -> None:
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"`out` names a folder, and {self.path} is a file")

    def _own_paths(self) -> tuple[Path, ...]:
        # The checkpoint is last, so a folder that is half cleared still counts as a run.
        results = self.report, self.metrics, self.bundle, self.logs, self.history
        return *results, self.config, self.record, spare_of(self.checkpoint), self.checkpoint


def fixed_settings(config: Config) -> dict[str, Any]:
    """Those that may not change on resuming. The channels may move: they are known by their fingerprint."""
    return config.model_dump(exclude={"evaluation": True, "export": True, "data": {"path", "dataset_dir"}})


def differences(before: dict[str, Any], now: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any, Any]]:
    for key, value in before.items():
        if isinstance(value, dict) and isinstance(now[key], dict):
            yield from differences(value, now[key], f"{prefix}{key}.")
        elif value != now[key]:
            yield prefix + key, value, now[key]
