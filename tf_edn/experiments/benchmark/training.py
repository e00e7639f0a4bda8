"""Training steps a second, with the input pipeline."""

import time

import keras

from tf_edn.channels.drops import random_stream
from tf_edn.config import Config
from tf_edn.data import ChannelSet
from tf_edn.experiments.benchmark.options import Row
from tf_edn.models.edn import build_model
from tf_edn.training.pipeline import batches

WARM_UP_STEPS = 3
LEAST_STEPS = 5


class _Stopwatch(keras.callbacks.Callback):
    """Starts once tracing and compiling are over, and ends the fit when its time is up."""

    def __init__(self, seconds: float) -> None:
        super().__init__()
        self.seconds = seconds
        self.ends: list[float] = []

    def on_train_batch_end(self, batch: int, logs: object = None) -> None:
        self.ends.append(time.perf_counter())
        timed = self.ends[WARM_UP_STEPS:]
        if len(timed) > LEAST_STEPS and timed[-1] - timed[0] >= self.seconds:
            self.model.stop_training = True


def measure_training(config: Config, channels: ChannelSet, seconds: float) -> list[Row]:
    """The first steps of the joint stage, on a new model. They include the KD teacher's work."""
    schedule = config.schedule
    model = build_model(config)
    model.configure(schedule, config.training.loss)
    model.encoder.prepare(channels.train, random_stream(config, "prepare"))
    stopwatch = _Stopwatch(seconds)
    model.fit(
        batches(config, channels.train, "joint", range(1_000_000)), callbacks=[stopwatch], shuffle=False, verbose=0
    )
    timed = stopwatch.ends[WARM_UP_STEPS:]
    speed = (len(timed) - 1) / (timed[-1] - timed[0])
    row = {"architecture": config.architecture, "batch": schedule.batch_size, "xla": schedule.xla}
    return [row | {"steps_per_second": speed, "drops_per_second": speed * schedule.batch_size, "steps": len(timed) - 1}]
