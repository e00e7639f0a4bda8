"""The folder of a reproduction. It trains and scores what is asked for, unless that is already there."""

import json
import logging
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from tf_edn.atomic import atomic_file
from tf_edn.config import Config, override_config
from tf_edn.data import ChannelSet
from tf_edn.errors import InputError
from tf_edn.experiments.paper.plan import VARIANTS, Case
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
        name = f"{case.name}-{scheme}"
        if scheme == "baselines":
            return self._kept(name, lambda: self._bench(case).baselines())
        if scheme != "structured":
            return self._kept(_seeded(name, repeat), lambda: self._paper_model(case, scheme, repeat))
        if self.structured_runs is not None:
            return self._bench(case).bundle(case.bundle_in(self.structured_runs))
        config = case.structured_config(self.overrides)
        return self._kept(name, lambda: self._exported(case, name, config, self._train(name, config)[0]))

    def _bench(self, case: Case) -> Bench:
        return Bench(case.paper_config("kd", self.overrides))

    def _paper_model(self, case: Case, variant: str, repeat: int) -> Scores:
        name, config = _seeded(f"{case.name}-{variant}", repeat), case.paper_config(variant, self.overrides, repeat)
        shared = variant in VARIANTS and config.paper.pretrain_steps
        model, curves = self._train(name, config, self._pretrained(case, repeat) if shared else None)
        scores = self._bench(case).model(model) | curves
        # Exporting takes longer than training, so only the presets themselves go through their files.
        if config.deployable and (variant, repeat) == ("kd", 0):
            scores |= self._exported(case, name, config, model)
        return scores

    def _pretrained(self, case: Case, repeat: int) -> Checkpoint:
        """The first weights of a case's variants, which would each come to the same ones."""
        name, config = _seeded(f"{case.name}-pretrained", repeat), case.paper_config("kd", self.overrides, repeat)
        self._train(name, override_config(config, {"paper.schedule.epochs": 0, "paper.schedule.channel_epochs": 0}))
        return read_trained(self._folder(name).path)

    def _train(self, name: str, config: Config, start: Checkpoint | None = None) -> tuple[EDN, Scores]:
        folder = self._folder(name).path
        model, history = train_model(config, ChannelSet.open(config), folder, resume=True, start_from=start)
        return model, {f"{stage}/{key}": np.array(curve) for stage in history for key, curve in history[stage].items()}

    def _exported(self, case: Case, name: str, config: Config, model: EDN) -> Scores:
        export_bundle(model, config, ChannelSet.open(config), self._folder(name).bundle, light=True)
        return self._bench(case).bundle(self._folder(name).bundle)

    def _folder(self, name: str) -> RunFolder:
        return RunFolder(self.path / "runs" / name)

    def _kept(self, name: str, compute: Callable[[], Scores]) -> Scores:
        path = self.path / "scores" / f"{name}.npz"
        if not path.exists():
            start = time.process_time()
            scores = compute()
            seconds = time.process_time() - start
            path.parent.mkdir(exist_ok=True)
            with atomic_file(path) as temporary, temporary.open("wb") as file:
                np.savez(file, allow_pickle=False, cpu_seconds=seconds, **scores)
            _log.info("%s took %.0f CPU seconds", name, seconds)
        with np.load(path) as stored:
            return dict(stored)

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


def _seeded(name: str, repeat: int) -> str:
    return f"{name}-seed{repeat}" if repeat else name
