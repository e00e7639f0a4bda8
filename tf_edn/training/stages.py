"""A run from start to finish: prepare the encoder, train jointly, calibrate, then train the channel decoder."""

import contextlib
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import keras
import numpy as np

from tf_edn.atomic import atomic_file
from tf_edn.channels.drops import random_stream
from tf_edn.config import Config, dump_config, override_config
from tf_edn.data import ChannelSet
from tf_edn.errors import InputError
from tf_edn.models.edn import EDN, Stage, build_model
from tf_edn.models.parts import Encoder
from tf_edn.models.weights import assign, digest, named_variables, named_weights, values_of
from tf_edn.progress import showing_progress
from tf_edn.runs.checkpoint import Checkpoint, History, Progress, write_checkpoint
from tf_edn.runs.draft import drafting
from tf_edn.runs.folder import RunFolder, fixed_settings
from tf_edn.training.callbacks import Checkpointer, ProgressBar, Recorder, Relay, TensorBoardLog
from tf_edn.training.cluster import Cluster, join_cluster
from tf_edn.training.pipeline import batches
from tf_edn.training.state import optimizer_variables, restore_optimizers, restore_weights
from tf_edn.training.validation import Validation

_STAGES = ("joint", "channel", "done")


def train_model(
    config: Config,
    sources: ChannelSet,
    run_dir: str | Path,
    resume: bool = False,
    *,
    overwrite: bool = False,
    start_from: Checkpoint | None = None,
    callbacks: Sequence[keras.callbacks.Callback] = (),
    show_progress: bool = False,
) -> tuple[EDN, History]:
    """Train into `run_dir`, and return the model and its curves.

    `resume` goes on from the folder's checkpoint if it has one. `start_from` gives a new run its first weights.
    `callbacks` see both stages as one training, and run on the chief alone. One that sets `stop_training` ends the
    stage that it is in, and the run goes on to finish.
    """
    cluster, folder = join_cluster(), RunFolder(run_dir)
    with cluster.together():
        if config.schedule.batch_size % cluster.replicas:
            raise InputError(
                f"batch_size {config.schedule.batch_size} does not divide among {cluster.replicas} replicas"
            )
        relay = Relay(callbacks if cluster.is_chief else ())
        checkpoint = folder.resume_point(config, sources.scale) if resume and cluster.is_chief else None
        if cluster.is_chief and not (resume or overwrite):
            folder.check_unused()

    with cluster.strategy.scope():
        model = build_model(config)
        model.configure(model.config.schedule, config.training.loss, config.training.freeze_encoder)
    progress = checkpoint.progress if checkpoint else Progress()
    run = _Run(model.config, sources, folder, model, cluster, progress, show_progress and cluster.is_chief)
    with showing_progress(run.show_progress):
        with cluster.together():
            if checkpoint:
                restore_weights(model, checkpoint)
                restore_optimizers(model, checkpoint)
            elif cluster.is_chief:
                run.begin(start_from, overwrite, resume)
        run.follow_chief()
        if progress.stage != "done":
            run.finish(relay)
    return model, progress.history


@dataclass
class _Run:
    config: Config
    channels: ChannelSet
    folder: RunFolder
    model: EDN
    cluster: Cluster
    progress: Progress
    show_progress: bool

    def begin(self, start_from: Checkpoint | None, overwrite: bool, resume: bool) -> None:
        """Set the first weights and save them. An old run is removed only once that has worked."""
        self.folder.path.mkdir(parents=True, exist_ok=True)
        frozen = self.config.training.freeze_encoder
        if start_from:
            restore_weights(self.model, start_from)
            if not frozen:
                with self.alone() as encoder:
                    encoder.adapt(self.channels.train, random_stream(self.config, "adapt"))
        else:
            owner = f"{self.channels.fingerprint} {fixed_settings(self.config)}"
            with drafting(self.folder.draft, owner, resume), self.alone() as encoder:
                encoder.prepare(self.channels.train, random_stream(self.config, "prepare"))
            if frozen:
                self.calibrate()
        if overwrite:
            self.folder.clear()
        self.channels.record.write(self.folder.path)
        self.save()
        self.folder.draft.unlink(missing_ok=True)

    @contextlib.contextmanager
    def alone(self) -> Iterator[Encoder]:
        """The encoder for the chief to fit. Variables that replicas share cannot be stepped by one, so it is a copy."""
        if self.cluster.replicas == 1:
            yield self.model.encoder
            return
        copy = build_model(self.config)
        assign(named_variables(copy), named_weights(self.model))
        yield copy.encoder
        assign(named_variables(self.model), named_weights(copy))

    def follow_chief(self) -> None:
        """Only the chief reads the run's folder, so the workers need not share a disk."""
        place = np.array([_STAGES.index(self.progress.stage), self.progress.epoch])
        stage, self.progress.epoch = self.cluster.from_chief(place).tolist()
        self.progress.stage = _STAGES[stage]
        self.cluster.synchronise([*self.model.weights, *optimizer_variables(self.model).values()])

    def finish(self, relay: Relay) -> None:
        """Train what is left of the two stages."""
        schedule = self.config.schedule
        validation = Validation(self.model, self.config, self.channels.held_out)
        with relay.training(self.model, self.progress, schedule):
            if self.progress.stage == "joint":
                self.train_stage("joint", schedule.epochs, validation, relay)
                if not self.config.training.freeze_encoder:
                    self.calibrate()
                self.advance()
            self.train_stage("channel", schedule.channel_epochs, validation, relay)
            calibrated = digest(self.model.encoder)
        # A callback may end by restoring an earlier epoch's weights, whose tables were not yet counted.
        if digest(self.model.encoder) != calibrated:
            self.calibrate()
        self.advance()

    def calibrate(self) -> None:
        self.model.encoder.calibrate(self.channels.train, random_stream(self.config, "calibrate"))

    def train_stage(self, stage: Stage, epochs: int, validation: Validation, relay: Relay) -> None:
        remaining, length = range(self.progress.epoch, epochs), self.config.schedule.steps_per_epoch
        if not remaining:
            return
        self.model.set_stage(stage)
        steps = range(remaining.start * length, remaining.stop * length)
        config = self.config if self.model.schedules else override_config(self.config, {"training.weighted_share": 0})
        data = partial(batches, config, self.channels.train, stage, steps, layout=self.model.encoder.layout())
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
            self.cluster.fit(self.model, data, remaining, length, [*callbacks, relay])

    def advance(self) -> None:
        """Move on to the next stage."""
        self.cluster.synchronise(self.model.weights)
        self.progress.stage, self.progress.epoch = _STAGES[_STAGES.index(self.progress.stage) + 1], 0
        if self.cluster.is_chief:
            self.save()

    def save(self) -> None:
        optimizers = {} if self.progress.stage == "done" else values_of(optimizer_variables(self.model))
        state = named_weights(self.model), optimizers, self.model.encoder_digest()
        write_checkpoint(self.folder.checkpoint, Checkpoint(self.config, self.channels.scale, self.progress, *state))
        # Copies for people to read. The checkpoint alone decides how a run goes on.
        texts = {
            self.folder.config: dump_config(self.config),
            self.folder.history: json.dumps(self.progress.history, indent=1) + "\n",
        }
        for path, text in texts.items():
            with atomic_file(path) as temporary:
                temporary.write_text(text, encoding="utf-8")
