"""Encoding and precoding beside the codebook, RZF, WMMSE and other bundles, on the same drops."""

from collections.abc import Mapping
from functools import partial

from tf_edn.baselines.tuned import WMMSE_STEPS
from tf_edn.config.system import System
from tf_edn.evaluation.deployed import Deployment
from tf_edn.evaluation.scene import Scene
from tf_edn.experiments.benchmark.peer import tuned_peer
from tf_edn.experiments.benchmark.tables import Row
from tf_edn.experiments.benchmark.tasks import (
    ENCODE,
    MODEL,
    PER_ANTENNA,
    PRECODE,
    RZF,
    WEIGHTED,
    encoder_tasks,
    model_tasks,
    precoder_tasks,
    scheduler_weights,
    wmmse_name,
)
from tf_edn.experiments.benchmark.timing import Timer

WMMSE = wmmse_name(WMMSE_STEPS)
_ORDER = (ENCODE, PRECODE, WEIGHTED, PER_ANTENNA)


def measure_latency(
    deployments: Mapping[str, Deployment],
    system: System,
    scene: Scene,
    bits: int | None,
    timer: Timer,
    brief: bool = False,
) -> list[Row]:
    """A row for each task and scheme, with times relative to those of the deployment named `MODEL`.

    The peers precode from codebook reports of at most its bits. `brief` times one user and one plain drop only.
    """
    tasks = [task for name, ends in deployments.items() for task in model_tasks(name, ends, scene, bits)]
    own = {(task.name, task.batch): task for task in tasks if task.scheme == MODEL}
    if brief:
        own = {key: own[key] for key in ((ENCODE, 1), (PRECODE, 1))}
    peer = tuned_peer(system, scene, own[ENCODE, 1].bits)
    tasks += encoder_tasks(peer, scene)
    for name, scheme, precoder in (
        (PRECODE, RZF, peer.rzf),
        (PRECODE, WMMSE, peer.wmmse),
        (WEIGHTED, WMMSE, partial(peer.wmmse, weights=scheduler_weights(system.users))),
        (PER_ANTENNA, WMMSE, partial(peer.wmmse, per_antenna=True)),
    ):
        if (name, 1) in own:
            tasks += precoder_tasks(name, scheme, precoder, peer, scene)

    tasks = [task for task in tasks if (task.name, task.batch) in own]
    tasks.sort(key=lambda task: (_ORDER.index(task.name), task.batch))
    timings = timer({task: task.call for task in tasks})
    return [
        {
            "task": task.name,
            "batch": task.batch,
            "scheme": task.scheme,
            "bits": task.bits,
            "sum_rate": task.sum_rate,
            "median_ms": 1e3 * timing.median,
            "p99_ms": 1e3 * timing.p99,
            "per_second": task.batch / timing.median,
            "relative_time": timing.median / timings[own[task.name, task.batch]].median,
            "calls": timing.calls,
        }
        for task, timing in timings.items()
    ]
