"""The calls that are timed, each with the sum rate that it leads to. The model's go through the public API."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from tf_edn.evaluation.deployed import Deployment, mean_bits
from tf_edn.evaluation.scene import Scene
from tf_edn.experiments.benchmark.peer import Peer, mean_sum_rate

ENCODE, PRECODE, WEIGHTED, PER_ANTENNA = "encode", "precode", "weighted", "per-antenna"
MODEL, RZF = "tf-edn", "RZF"


class Task(NamedTuple):
    name: str
    batch: int  # the users or drops in one call
    scheme: str
    bits: float
    sum_rate: float
    call: Callable[[int], object]  # its argument counts up, to vary its input


def wmmse_name(steps: int) -> str:
    return f"WMMSE, {steps} step{'s' * (steps != 1)}"


def scheduler_weights(users: int) -> np.ndarray:
    """Unequal, as those take more work: a range of 100 to 1, with a mean of 1."""
    weights = np.geomspace(0.1, 10, users)
    return weights / weights.mean()


def model_tasks(scheme: str, deployment: Deployment, scene: Scene, bits: int | None) -> list[Task]:
    """Encoding and precoding, alone and in a batch, and one drop under a scheduler if the bundle has one."""
    user, station = deployment.user, deployment.station
    singles, analogs = _singles(scene), _analogs(scene)
    reports, drops = deployment.reports(scene, bits), len(analogs)
    length = mean_bits(reports, bits or user.default_bits)

    def rate(**asked: Any) -> float:
        return mean_sum_rate(scene, station.precode_batch(reports, bits, scene.analog, **asked), asked.get("weights"))

    def one_drop(method: Callable[..., object], n: int) -> object:
        return method(reports[n % drops], bits, analogs[n % drops])

    plain, weights = rate(), scheduler_weights(len(reports[0]))
    tasks = [
        Task(ENCODE, 1, scheme, length, plain, lambda n: user.encode(singles[n % len(singles)], bits)),
        Task(ENCODE, len(singles), scheme, length, plain, lambda n: user.encode_batch(singles, bits)),
        Task(PRECODE, 1, scheme, length, plain, partial(one_drop, station.precode)),
        Task(PRECODE, drops, scheme, length, plain, lambda n: station.precode_batch(reports, bits, scene.analog)),
    ]
    if station.schedules:
        call = partial(one_drop, partial(station.decode, weights=weights))
        tasks.append(Task(WEIGHTED, 1, scheme, length, rate(weights=weights), call))
    if PER_ANTENNA in station.power_limits:
        call = partial(one_drop, partial(station.decode, power_limit=PER_ANTENNA))
        tasks.append(Task(PER_ANTENNA, 1, scheme, length, rate(power_limit=PER_ANTENNA), call))
    return tasks


def encoder_tasks(peer: Peer, scene: Scene) -> list[Task]:
    singles = _singles(scene)
    return [
        Task(ENCODE, 1, peer.name, peer.bits, peer.sum_rate, lambda n: peer.encode(singles[n % len(singles)])),
        Task(ENCODE, len(singles), peer.name, peer.bits, peer.sum_rate, lambda n: peer.encode(singles)),
    ]


def precoder_tasks(name: str, scheme: str, precoder: partial[np.ndarray], peer: Peer, scene: Scene) -> list[Task]:
    """One drop and the batch, from the channel that the codebook has already decoded."""
    # Sliced beforehand, so that no scheme is timed for it.
    seen, analogs = list(np.ascontiguousarray(peer.seen)[:, None]), _analogs(scene)
    drops, rate = len(seen), mean_sum_rate(scene, precoder(peer.seen, scene.analog), precoder.keywords.get("weights"))
    return [
        Task(name, 1, scheme, peer.bits, rate, lambda n: precoder(seen[n % drops], analogs[n % drops])),
        Task(name, drops, scheme, peer.bits, rate, lambda n: precoder(peer.seen, scene.analog)),
    ]


def _singles(scene: Scene) -> np.ndarray:
    return scene.estimate.astype(np.complex64).reshape(-1, *scene.estimate.shape[2:])


def _analogs(scene: Scene) -> list[np.ndarray | None]:
    return [None] * len(scene.channel) if scene.analog is None else list(scene.analog[:, None])
