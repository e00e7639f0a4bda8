"""The folder of a reproduction. It trains and scores what is asked for, unless that is already there."""

import json
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import keras
import numpy as np

from tf_edn.atomic import atomic_file
from tf_edn.config import Config
from tf_edn.data.sources import open_sources
from tf_edn.errors import InputError
from tf_edn.experiments.paper.plan import Case
from tf_edn.experiments.paper.scores import Scores, score_ascent, score_baselines, score_bundle
from tf_edn.export import export_bundle
from tf_edn.models.edn import EDN
from tf_edn.runs.folder import RunFolder
from tf_edn.training import train_model

STUDY_VERSION = 1


class Study:
    """`structured_runs` holds a trained run for each preset. Without it, the study trains its own."""

    def __init__(self, path: Path, overrides: Sequence[str], structured_runs: Path | None = None) -> None:
        self.path, self.overrides, self.structured_runs = path, list(overrides), structured_runs
        self._claim_folder()

    def model(self, case: Case, variant: str) -> Scores:
        """A paper model's scores, and its training curves as `stage/curve`."""
        name, config = f"{case.preset}-{variant}", case.paper_config(variant, self.overrides)

        def compute() -> Scores:
            model, bundle, curves = self._train(name, config)
            return score_bundle(bundle, config) | score_ascent(model, config) | curves

        return self._kept(name, compute)

    def baselines(self, case: Case) -> Scores:
        return self._kept(f"{case.preset}-baselines", lambda: score_baselines(case.paper_config("kd", self.overrides)))

    def structured(self, case: Case) -> Scores:
        name, config = f"{case.preset}-structured", case.structured_config(self.overrides)
        if self.structured_runs is None:
            return self._kept(name, lambda: score_bundle(self._train(name, config)[1], config))
        return score_bundle(case.bundle_in(self.structured_runs), config)

    def _train(self, name: str, config: Config) -> tuple[EDN, Path, Scores]:
        folder, sources = RunFolder(self.path / "runs" / name), open_sources(config)
        keras.backend.clear_session()
        model, history = train_model(config, sources, folder.path, resume=True, show_progress=False)
        export_bundle(model, config, sources, folder.bundle, light=True)
        curves = {f"{stage}/{key}": np.array(curve) for stage in history for key, curve in history[stage].items()}
        return model, folder.bundle, curves

    def _kept(self, name: str, compute: Callable[[], Scores]) -> Scores:
        path = self.path / "scores" / f"{name}.npz"
        if not path.exists():
            print(f"{name} ...", end="", flush=True)
            start = time.process_time()
            try:
                scores = compute()
            finally:
                print(f" {time.process_time() - start:.0f} CPU seconds", flush=True)
            path.parent.mkdir(exist_ok=True)
            with atomic_file(path) as temporary, temporary.open("wb") as file:
                np.savez(file, allow_pickle=False, **scores)
        with np.load(path) as stored:
            return dict(stored)

    def _claim_folder(self) -> None:
        """Results from different settings must not meet in one figure."""
        marker = self.path / "study.json"
        record = {"version": STUDY_VERSION, "overrides": self.overrides}
        if not marker.exists():
            if self.path.exists() and any(self.path.iterdir()):
                raise InputError(f"{self.path} holds other files: choose a new or empty `out`")
            self.path.mkdir(parents=True, exist_ok=True)
            with atomic_file(marker) as temporary:
                temporary.write_text(json.dumps(record, indent=1) + "\n", encoding="utf-8")
        try:
            found = json.loads(marker.read_bytes())
            newer = found["version"] > STUDY_VERSION
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{marker} is damaged: choose another `out`") from None
        if newer:
            raise InputError(f"{self.path} was written by a newer tf-edn: upgrade, or choose another `out`")
        if found != record:
            raise InputError(f"{self.path} was started with another `budget` or `settings`: repeat them, or change `out`")
