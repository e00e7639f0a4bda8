"""This process's place among the workers that TF_CONFIG names."""

import contextlib
import json
import os
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from tf_edn.errors import InputError
from tf_edn.runs.rendezvous import as_chief, as_worker

_EXAMPLE = '{"cluster": {"worker": ["a:2222", "b:2222"]}, "task": {"type": "worker", "index": 0}}'

# The clusters that this process has started with. TensorFlow holds their ports from then on.
_started: set[tuple[str, ...]] = set()


@dataclass(frozen=True)
class _Place:
    addresses: tuple[str, ...] = ()  # of the processes that train, the chief's first
    rank: int | None = 0  # None for an evaluator


def has_workers() -> bool:
    """Whether other processes train with this one."""
    place = _place()
    return place.rank is not None and len(place.addresses) > 1


def is_chief() -> bool:
    """Whether this process is the one that writes: the task "chief", or else the first worker."""
    return _place().rank == 0


def is_evaluator() -> bool:
    """Whether this is the task "evaluator". It has nothing to do, as the chief evaluates."""
    return _place().rank is None


@contextlib.contextmanager
def starting_together() -> Iterator[None]:
    """Wrap the checks before training: if they fail on any worker, they fail on all, and none is left waiting."""
    place = _place()
    if not has_workers() or place.addresses in _started:
        yield
        return
    chief = place.addresses[0]
    with as_worker(chief, place.rank) if place.rank else as_chief(chief, len(place.addresses) - 1):
        yield
    _started.add(place.addresses)


def _place() -> _Place:
    try:
        return _parse(json.loads(os.environ.get("TF_CONFIG", "").strip() or "{}"))
    except InputError:
        raise
    except (AttributeError, LookupError, TypeError, ValueError, RecursionError):
        raise InputError(f"TF_CONFIG should be JSON such as {_EXAMPLE}, whose task is one of its workers") from None


def _parse(settings: Any) -> _Place:
    jobs = {name: _tasks(job) for name, job in (settings.get("cluster") or {}).items() if job}
    task = settings.get("task") or {}
    if task.get("type") == "evaluator":
        return _Place(rank=None)
    if unknown := jobs.keys() - {"chief", "worker", "evaluator"}:
        raise InputError(f"TF_CONFIG has the job {min(unknown)!r:.40}: training takes chief, worker and evaluator")
    if len(jobs.get("chief", ())) > 1:
        raise InputError("TF_CONFIG has more than one chief")
    tasks = [(name, index) for name in ("chief", "worker") for index in sorted(jobs.get(name, ()))]
    if not tasks or (len(tasks) == 1 and not task):
        return _Place()
    return _Place(tuple(jobs[name][index] for name, index in tasks), tasks.index((task["type"], int(task["index"]))))


def _tasks(job: Any) -> dict[int, str]:
    """A job's addresses by index. TensorFlow takes a list, or such a mapping."""
    tasks = {int(index): address for index, address in (enumerate(job) if isinstance(job, list) else job.items())}
    for address in tasks.values():
        port = address.rpartition(":")[2]
        if not (port.isdecimal() and 0 < int(port) < 1 << 16):
            raise InputError(f"TF_CONFIG has the address {address!r:.80}, which should be host:port")
    return tasks
