"""A run from start to finish: prepare the encoder, train jointly, calibrate, then train the channel decoder."""

import contextlib
import json
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import keras
import numpy as np

from tf_edn.atomic import atomic_file
from tf_edn.config import Config, dump_config
from tf_edn.data.pipeline import batches, random_stream
from tf_edn.data.sources import Sources
from tf_edn.errors import InputError
from tf_edn.models.build import build_model
from tf_edn.models.edn import EDN, Stage
from tf_edn.progress import showing_progress
from tf_edn.runs.checkpoint import Checkpoint, History, Progress, write_checkpoint
from tf_edn.runs.folder import RunFolder
from tf_edn.training.callbacks import Checkpointer, ProgressBar, Recorder, TensorBoardLog
from tf_edn.training.cluster import Cluster, join_cluster
from tf_edn.training.state import capture, restore_optimizers, restore_weights
from tf_edn.training.validation import Validation

_STAGES = ("joint", "channel", "done")


def train_model(
    config: Config,
    sources: Sources,
    run_dir: str | Path,
    resume: bool = False,
    *,
    overwrite: bool = False,
    start_from: Checkpoint | None = None,
    show_progress: bool = True,
) -> tuple[EDN, History]:
    """Train into `run_dir`, and return the model and its curves.

    `resume` goes on from the folder's checkpoint if it has one. `start_from` gives a new run its first weights.
    """
    cluster, folder = join_cluster(), RunFolder(run_dir)
    if config.schedule.batch_size % cluster.replicas:
        raise InputError(f"batch_size {config.schedule.batch_size} does not divide among {cluster.replicas} replicas")
    checkpoint = folder.resume_point(config, sources.scale) if resume and cluster.is_chief else None
    if cluster.is_chief and not (resume or overwrite):
        folder.check_unused()

    with cluster.strategy.scope():
        model = build_model(config)
        model.configure(config.schedule, config.training.loss)
    progress = checkpoint.progress if checkpoint else Progress()
    run = _Run(config, sources, folder, model, cluster, progress, show_progress and cluster.is_chief)
    if checkpoint:
        restore_weights(model, checkpoint)
        if progress.stage != "done":
            restore_optimizers(model, checkpoint)
    elif cluster.is_chief:
        run.begin(start_from, overwrite)
    run.follow_chief()

    validation = Validation(model, config, sources.held_out)
    if progress.stage == "joint":
        run.train_stage("joint", config.schedule.epochs, validation)
        model.encoder.calibrate(sources.train, random_stream(config, "calibrate"))
        run.advance()
    if progress.stage == "channel":
        run.train_stage("channel", config.schedule.channel_epochs, validation)
        run.advance()
    return model, progress.history


@dataclass
class _Run:
    config: Config
    sources: Sources
    folder: RunFolder
    model: EDN
    cluster: Cluster
    progress: Progress
    show_progress: bool

    def begin(self, start_from: Checkpoint | None, overwrite: bool) -> None:
        """Set the first weights and save them. An old run is removed only once that has worked."""
        self.folder.path.mkdir(parents=True, exist_ok=True)
        with showing_progress(self.show_progress):
            if start_from:
                restore_weights(self.model, start_from)
                self.model.encoder.adapt(self.sources.train, random_stream(self.config, "adapt"))
            else:
                self.model.encoder.prepare(self.sources.train, random_stream(self.config, "prepare"))
        if overwrite:
            self.folder.clear()
        self.save()

    def follow_chief(self) -> None:
        """Only the chief reads the run's folder, so the workers need not share a disk."""
        place = np.array([_STAGES.index(self.progress.stage), self.progress.epoch])
        stage, self.progress.epoch = self.cluster.from_chief(place).tolist()
        self.progress.stage = _STAGES[stage]
        states = [variable for optimizer in self.model.optimizers.values() for variable in optimizer.variables]
        self.cluster.synchronise([*self.model.weights, *states])

    def train_stage(self, stage: Stage, epochs: int, validation: Validation) -> None:
        remaining, length = range(self.progress.epoch, epochs), self.config.schedule.steps_per_epoch
        if not remaining:
            return
        self.model.set_stage(stage)
        steps = range(remaining.start * length, remaining.stop * length)
        data = partial(batches, self.config, self.sources.train, stage, steps)
        # Each replica gathers its own batch statistics.
        share_statistics = keras.callbacks.LambdaCallback(
            on_epoch_end=lambda *_: self.cluster.synchronise(self.model.non_trainable_weights)
        )
        callbacks = [share_statistics, Recorder(self.progress, validation)]
        with contextlib.ExitStack() as stack:
            if self.cluster.is_chief:
                log = stack.enter_context(contextlib.closing(TensorBoardLog(self.progress, self.folder.logs)))
                callbacks += [log, Checkpointer(self.save)]
            if self.show_progress:
                callbacks.append(stack.enter_context(contextlib.closing(ProgressBar(self.progress, epochs, length))))
            self.cluster.fit(self.model, data, remaining, length, callbacks)

    def advance(self) -> None:
        """Move on to the next stage."""
        self.cluster.synchronise(self.model.non_trainable_weights)
        self.progress.stage, self.progress.epoch = _STAGES[_STAGES.index(self.progress.stage) + 1], 0
        if self.cluster.is_chief:
            self.save()

    def save(self) -> None:
        arrays = capture(self.model)
        if self.progress.stage == "done":
            arrays = {"weights": arrays["weights"]}
        write_checkpoint(self.folder.checkpoint, Checkpoint(self.config, self.sources.scale, self.progress, arrays))
        # Copies for people to read. The checkpoint alone decides how a run goes on.
        texts = {
            self.folder.config: dump_config(self.config),
            self.folder.history: json.dumps(self.progress.history, indent=1) + "\n",
        }
        for path, text in texts.items():
            with atomic_file(path) as temporary:
                temporary.write_text(text, encoding="utf-8")
