"""The folder of a reproduction. It trains and scores what is asked for, unless that is already there."""

import json
import logging
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from tf_edn.atomic import atomic_file
from tf_edn.config import Config, override_config
from tf_edn.data import ChannelSet
from tf_edn.errors import InputError
from tf_edn.experiments.paper.cases import VARIANTS, Case, Task
from tf_edn.experiments.paper.scores import Bench, Scores
from tf_edn.export import export_bundle
from tf_edn.models.edn import EDN
from tf_edn.runs.checkpoint import Checkpoint, read_trained
from tf_edn.runs.folder import RunFolder
from tf_edn.training import train_model

STUDY_VERSION = 2

_log = logging.getLogger(__name__)


class Study:
    """`structured_runs` holds a trained run for each preset. Without it, the study trains its own."""

    def __init__(self, path: Path, overrides: Sequence[str], structured_runs: Path | None = None) -> None:
        self.path, self.overrides, self.structured_runs = path, list(overrides), structured_runs
        self._claim_folder()

    def scores(self, case: Case, scheme: str, repeat: int = 0) -> Scores:
        """Of "baselines", of "structured", or of a variant, whose training curves come as `stage/curve`."""
        if scheme == "structured" and self.structured_runs is not None:
            return self._bench(case).bundle(case.bundle_in(self.structured_runs))
        task = Task(case, scheme, 0 if scheme == "baselines" else repeat)
        if not self.has(task):
            start = time.process_time()
            scores = self._compute(task)
            with atomic_file(self._file(task)) as temporary, temporary.open("wb") as file:
                np.savez(file, allow_pickle=False, cpu_seconds=time.process_time() - start, **scores)
            self.log_time(task)
        with np.load(self._file(task)) as stored:
            return dict(stored)

    def has(self, task: Task) -> bool:
        """Whether its scores need no training."""
        return self._file(task).exists() or (task.scheme == "structured" and self.structured_runs is not None)

    def log_time(self, task: Task) -> None:
        _log.info("%s took %.0f CPU seconds", task.name, self.scores(*task)["cpu_seconds"])

    def _compute(self, task: Task) -> Scores:
        case, scheme, repeat = task
        if scheme == "baselines":
            return self._bench(case).baselines()
        if scheme == "structured":
            config = case.structured_config(self.overrides)
            return self._exported(task, config, self._train(task.name, config)[0])
        config = case.paper_config(scheme, self.overrides, repeat)
        shared = scheme in VARIANTS and config.paper.pretrain_steps
        model, curves = self._train(task.name, config, self._pretrained(case, repeat) if shared else None)
        scores = self._bench(case).model(model) | curves
        # Exporting can take longer than training, so only the presets themselves go through their files.
        if config.deployable and (scheme, repeat) == ("kd", 0):
            scores |= self._exported(task, config, model)
        return scores

    def _bench(self, case: Case) -> Bench:
        return Bench(case.paper_config("kd", self.overrides))

    def _pretrained(self, case: Case, repeat: int) -> Checkpoint:
        """The first weights of a case's variants, which would each come to the same ones."""
        name, config = Task(case, "pretrained", repeat).name, case.paper_config("kd", self.overrides, repeat)
        self._train(name, override_config(config, {"paper.schedule.epochs": 0, "paper.schedule.channel_epochs": 0}))
        return read_trained(self._folder(name).path)

    def _train(self, name: str, config: Config, start: Checkpoint | None = None) -> tuple[EDN, Scores]:
        folder = self._folder(name).path
        model, history = train_model(config, ChannelSet.open(config), folder, resume=True, start_from=start)
        return model, {f"{stage}/{key}": np.array(curve) for stage in history for key, curve in history[stage].items()}

    def _exported(self, task: Task, config: Config, model: EDN) -> Scores:
        bundle = self._folder(task.name).bundle
        export_bundle(model, config, ChannelSet.open(config), bundle, light=True)
        return self._bench(task.case).bundle(bundle)

    def _folder(self, name: str) -> RunFolder:
        return RunFolder(self.path / "runs" / name)

    def _file(self, task: Task) -> Path:
        return self.path / "scores" / f"{task.name}.npz"

    def _claim_folder(self) -> None:
        """Results from different settings must not meet in one figure."""
        marker = self.path / "study.json"
        record = {"version": STUDY_VERSION, "overrides": self.overrides}
        if not marker.exists():
            if self.path.exists() and (not self.path.is_dir() or any(self.path.iterdir())):
                raise InputError(f"{self.path} holds other files: choose a new or empty `out`")
            self.path.mkdir(parents=True, exist_ok=True)
            with atomic_file(marker) as temporary:
                temporary.write_text(json.dumps(record, indent=1) + "\n", encoding="utf-8")
        try:
            found = json.loads(marker.read_bytes())
            age = STUDY_VERSION - found["version"]
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{marker} is damaged: choose another `out`") from None
        if age < 0:
            raise InputError(f"{self.path} was written by a newer tf-edn: upgrade, or choose another `out`")
        if age > 0:
            raise InputError(
                f"{self.path} holds an older release's models, which must not share a figure with today's. "
                "Its figures and runs still open, but choose another `out` for new ones"
            )
        if found != record:
            raise InputError(
                f"{self.path} was started with another `budget` or `settings`: repeat them, or change `out`"
            )
