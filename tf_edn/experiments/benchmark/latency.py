"""Encoding and precoding beside the codebook, RZF, WMMSE and other bundles, on the same drops.

Each call is timed beside the sum rate that it leads to. A bundle's calls go through the public API.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from tf_edn.baselines.schemes import SCHEMES, Format
from tf_edn.config.system import System
from tf_edn.evaluation.deployed import Deployment, mean_bits
from tf_edn.evaluation.scene import Scene
from tf_edn.evaluation.sweep import fullest
from tf_edn.evaluation.tuning import WMMSE_STEPS, Precoder, Trial
from tf_edn.experiments.benchmark.options import Row
from tf_edn.experiments.benchmark.timing import Timer

_TASKS = ENCODE, PRECODE, WEIGHTED, PER_ANTENNA = "encode", "precode", "weighted", "per-antenna"
MODEL, RZF, WMMSE = "tf-edn", "RZF", f"WMMSE, {WMMSE_STEPS} steps"


class Task(NamedTuple):
    task: str
    batch: int  # the users or drops in one call
    scheme: str
    bits: float
    sum_rate: float
    call: Callable[[int], object]  # its argument counts up, to vary its input


class Rival:
    """The codebook in one format, with RZF and WMMSE tuned on the timed drops."""

    def __init__(self, label: str, form: Format, scene: Scene) -> None:
        self._label, self._format, self._scene = label, form, scene
        self._seen, self._bits = scene.feed_back(form)
        tuned = Trial(scene, self._seen).rzf().best(), Trial(scene, self._seen).wmmse().best()
        self.rzf, self.wmmse = (best.precoder for best in tuned)
        self.sum_rate = max(float(best.rates.sum(-1).mean()) for best in tuned)

    def encoding(self) -> list[Task]:
        users, encode = np.concatenate(self._scene.estimate), self._format.feed_back
        task = partial(Task, ENCODE, scheme=self._label, bits=self._bits, sum_rate=self.sum_rate)
        return [
            task(1, call=lambda n: encode(users[n % len(users), None])),
            task(len(users), call=lambda n: encode(users)),
        ]

    def precoding(self, name: str, scheme: str, precoder: Precoder, **asked: Any) -> list[Task]:
        """One drop and the batch, from the channel that the codebook has already decoded."""
        scene, seen, precode = self._scene, np.ascontiguousarray(self._seen), partial(precoder, **asked)
        rate, analogs = _mean_rate(scene, precode(seen, scene.analog), asked), _analogs(scene)
        task, drops = partial(Task, name, scheme=scheme, bits=self._bits, sum_rate=rate), len(seen)
        return [
            task(1, call=lambda n: precode(seen[n % drops], analogs[n % drops])),
            task(drops, call=lambda n: precode(seen, scene.analog)),
        ]


def best_rival(system: System, scene: Scene, bits: float) -> Rival:
    """The best of the codebook's longest reports within `bits`, or its shortest if none fits."""
    scheme = next(iter(SCHEMES.values()))(system)
    # Without its release, as stored results name it.
    rivals = [Rival(scheme.label.partition(" ")[2], form, scene) for form in fullest(scheme, scene, bits)]
    return max(rivals, key=lambda rival: rival.sum_rate)


def model_tasks(scheme: str, deployment: Deployment, scene: Scene, bits: int | None) -> list[Task]:
    """Encoding and precoding, alone and in a batch, and one drop under a scheduler if the bundle has one."""
    user, station, reports = deployment.user, deployment.station, deployment.reports(scene, bits)
    users, analogs, drops = scene.estimate.reshape(-1, *user.channel_shape), _analogs(scene), len(reports)
    analog = None if scene.analog is None else scene.analog[:, 0]

    def task(name: str, batch: int, call: Callable[[int], object], **asked: Any) -> Task:
        w = station.precode_batch(reports, bits, analog, **asked)
        rate = _mean_rate(scene, w.reshape(drops, -1, *w.shape[-3:]), asked)
        return Task(name, batch, scheme, mean_bits(reports, bits or user.default_bits), rate, call)

    def one_drop(name: str, method: Callable[..., object], **asked: Any) -> Task:
        return task(name, 1, lambda n: method(reports[n % drops], bits, analogs[n % drops], **asked), **asked)

    tasks = [
        task(ENCODE, 1, lambda n: user.encode(users[n % len(users)], bits)),
        task(ENCODE, len(users), lambda n: user.encode_batch(users, bits)),
        one_drop(PRECODE, station.precode),
        task(PRECODE, drops, lambda n: station.precode_batch(reports, bits, analog)),
    ]
    if station.schedules:
        tasks.append(one_drop(WEIGHTED, station.decode, weights=_weights(len(reports[0]))))
    if PER_ANTENNA in station.power_limits:
        tasks.append(one_drop(PER_ANTENNA, station.decode, power_limit=PER_ANTENNA))
    return tasks


def measure_latency(
    bundles: Mapping[str, Deployment], system: System, scene: Scene, bits: int | None, timer: Timer, brief: bool = False
) -> list[Row]:
    """A row for each task and scheme, with times relative to those of the bundle named `MODEL`.

    RZF and WMMSE precode from codebook reports of at most its bits. `brief` times one user and one plain drop only.
    """
    tasks = [task for name, ends in bundles.items() for task in model_tasks(name, ends, scene, bits)]
    own = {task[:2]: task for task in tasks if task.scheme == MODEL}
    own = {key: own[key] for key in ((ENCODE, 1), (PRECODE, 1))} if brief else own
    rival = best_rival(system, scene, own[ENCODE, 1].bits)
    tasks += rival.encoding() + rival.precoding(PRECODE, RZF, rival.rzf)
    asked: Row = {PRECODE: {}, WEIGHTED: {"weights": _weights(system.users)}, PER_ANTENNA: {"per_antenna": True}}
    for name in (name for name in asked if (name, 1) in own):
        tasks += rival.precoding(name, WMMSE, rival.wmmse, **asked[name])
    tasks = sorted((task for task in tasks if task[:2] in own), key=lambda task: (_TASKS.index(task.task), task.batch))
    timings = timer({task: task.call for task in tasks})
    return [
        {key: value for key, value in task._asdict().items() if key != "call"}
        | {"median_ms": 1e3 * timing.median, "p99_ms": 1e3 * timing.p99, "per_second": task.batch / timing.median}
        | {"relative_time": timing.median / timings[own[task[:2]]].median, "calls": timing.calls}
        for task, timing in timings.items()
    ]


def _weights(users: int) -> np.ndarray:
    """Unequal, as those take more work: a range of 100 to 1, with a mean of 1."""
    weights = np.geomspace(0.1, 10, users)
    return weights / weights.mean()


def _mean_rate(scene: Scene, precoder: np.ndarray, asked: Mapping[str, Any]) -> float:
    return float((asked.get("weights", 1) * scene.rates(precoder)).sum(-1).mean())


def _analogs(scene: Scene) -> list[np.ndarray | None]:
    return [None] * len(scene.channel) if scene.analog is None else list(scene.analog)
