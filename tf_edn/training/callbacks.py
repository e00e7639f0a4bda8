"""What happens around the training steps: curves, the progress bar, TensorBoard and checkpoints."""

import contextlib
import math
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import keras
import tensorflow as tf
from tqdm import tqdm

from tf_edn.atomic import writing
from tf_edn.config import Schedule
from tf_edn.errors import EdnError, InputError
from tf_edn.runs.checkpoint import Progress

Logs = dict[str, Any]


class Recorder(keras.callbacks.Callback):
    """Adds each epoch's mean figures and its held-out ones to `progress`, and stops on a non-finite loss.

    The callbacks after it get the same figures as their logs.
    """

    def __init__(self, progress: Progress, validate: Callable[[], dict[str, float]]) -> None:
        super().__init__()
        self._progress, self._validate = progress, validate
        self._steps: dict[str, list[float]] = defaultdict(list)

    def on_train_batch_end(self, batch: int, logs: Logs) -> None:
        if logs.get("alpha") == 1:  # No teacher is computed once its term has no weight.
            del logs["teacher_distance"]
        for name, value in logs.items():
            self._steps[name].append(float(value))
        if not math.isfinite(logs["loss"]):
            self.model.stop_training = True

    def on_epoch_end(self, epoch: int, logs: Logs) -> None:
        figures = {name: sum(values) / len(values) for name, values in self._steps.items()} | self._validate()
        self._steps.clear()
        # The held-out figures show what the last step did to the weights, which its own loss cannot.
        for name, value in sorted(figures.items(), key=lambda item: item[0] != "loss"):
            if not math.isfinite(value):
                raise EdnError(
                    f"training stopped: {name} became {value} in epoch {epoch + 1} of {self._progress.stage} "
                    "training. Lower the schedule's learning rates or its clip_norm"
                )
        curves = self._progress.history.setdefault(self._progress.stage, {})
        for name, value in figures.items():
            curves.setdefault(name, []).append(value)
        self._progress.epoch = epoch + 1
        logs.clear()
        logs.update(figures)


class Relay(keras.callbacks.Callback):
    """Shows a caller's callbacks both stages as one training, whose epochs are numbered on from the first."""

    def __init__(self, callbacks: Sequence[keras.callbacks.Callback]) -> None:
        super().__init__()
        if not isinstance(callbacks, Sequence) or not all(isinstance(c, keras.callbacks.Callback) for c in callbacks):
            raise InputError(f"`callbacks` should be a list of keras.callbacks.Callback, got {callbacks!r:.80}")
        for callback in callbacks:
            if isinstance(callback, keras.callbacks.ReduceLROnPlateau | keras.callbacks.LearningRateScheduler):
                raise InputError(
                    f"`callbacks` cannot hold a {type(callback).__name__}: the schedule sets the learning rates"
                )
        self._callbacks = keras.callbacks.CallbackList(list(callbacks))
        self._latest: Logs = {}

    @contextlib.contextmanager
    def training(self, model: keras.Model, progress: Progress, schedule: Schedule) -> Iterator[None]:
        self._progress = progress
        epochs = schedule.epochs + schedule.channel_epochs
        self._callbacks.set_model(model)
        self._callbacks.set_params({"epochs": epochs, "steps": schedule.steps_per_epoch, "verbose": 0})
        self._callbacks.on_train_begin()
        yield
        self._callbacks.on_train_end(self._latest)

    def on_epoch_begin(self, epoch: int, logs: Logs) -> None:
        self._epoch = sum(len(curves["loss"]) for curves in self._progress.history.values())
        self._callbacks.on_epoch_begin(self._epoch, logs)

    def on_train_batch_begin(self, batch: int, logs: Logs) -> None:
        self._callbacks.on_train_batch_begin(batch, logs)

    def on_train_batch_end(self, batch: int, logs: Logs) -> None:
        self._callbacks.on_train_batch_end(batch, logs)

    def on_epoch_end(self, epoch: int, logs: Logs) -> None:
        # Keras's callbacks watch "val_loss" unless they are told otherwise.
        self._latest = logs | {"val_loss": -logs["held_out_rate"]}
        self._callbacks.on_epoch_end(self._epoch, self._latest)


class Checkpointer(keras.callbacks.Callback):
    """Saves after an epoch, unless saving would then take more than a twentieth of the time."""

    def __init__(self, save: Callable[[], None]) -> None:
        super().__init__()
        self._save = save
        self._due = 0.0

    def on_epoch_end(self, epoch: int, logs: Logs) -> None:
        start = time.monotonic()
        if start >= self._due:
            self._save()
            self._due = start + 20 * (time.monotonic() - start)


class TensorBoardLog(keras.callbacks.Callback):
    def __init__(self, progress: Progress, folder: Path) -> None:
        super().__init__()
        self._progress, self._folder = progress, folder
        with self._writing():
            self._writer = tf.summary.create_file_writer(str(folder.absolute()))

    def on_epoch_end(self, epoch: int, logs: Logs) -> None:
        with self._writing(), self._writer.as_default():
            for name, value in logs.items():
                tf.summary.scalar(f"{self._progress.stage}/{name}", value, step=epoch + 1)
            self._writer.flush()

    def close(self) -> None:
        # Each epoch has been flushed, so an error here only repeats one that is on its way up.
        with contextlib.suppress(tf.errors.OpError):
            self._writer.close()

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            with writing(self._folder):
                yield
        except tf.errors.OpError as error:
            cause = error.message.splitlines()[0].rpartition("; ")[2]
            raise EdnError(f"cannot write {self._folder}: {cause}") from None


class ProgressBar(keras.callbacks.Callback):
    """One bar for a stage. Where the output is not a terminal, one line for each epoch."""

    def __init__(self, progress: Progress, epochs: int, steps_per_epoch: int) -> None:
        super().__init__()
        self._progress, self._epochs = progress, epochs
        self._start = time.monotonic()
        self._bar = tqdm(
            desc=progress.stage,
            initial=progress.epoch * steps_per_epoch,
            total=epochs * steps_per_epoch,
            unit="step",
            dynamic_ncols=True,
            disable=None,
        )

    def on_train_batch_end(self, batch: int, logs: Logs) -> None:
        self._bar.update()

    def on_epoch_end(self, epoch: int, logs: Logs) -> None:
        text = "loss {loss:.4g}, held out {held_out_rate:.2f} bit/s/Hz, NMSE {held_out_nmse_db:.1f} dB".format(**logs)
        if self._bar.disable:
            seconds = time.monotonic() - self._start
            print(
                f"{self._progress.stage} {epoch + 1}/{self._epochs}: {text} ({seconds:.0f} s)",
                file=sys.stderr,
                flush=True,
            )
        else:
            self._bar.set_postfix_str(text)

    def close(self) -> None:
        self._bar.close()
