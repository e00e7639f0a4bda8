"""Timing several calls side by side, so that a busy spell on the machine slows them all alike."""

import time
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np

ROUNDS = 5
Key = TypeVar("Key")


class Timing(NamedTuple):
    """In seconds."""

    median: float
    p99: float
    calls: int


Timer = Callable[[Mapping[Any, Callable[[int], object]]], dict[Any, Timing]]


def time_calls(
    calls: Mapping[Key, Callable[[int], object]], seconds: float, clock: Callable[[], float] = time.perf_counter
) -> dict[Key, Timing]:
    """Run each for about `seconds`, in turns, after one untimed call. Its argument counts up, to vary its input."""
    samples: dict[Key, list[float]] = {key: [] for key in calls}
    for call in calls.values():
        call(0)
    for _ in range(ROUNDS):
        for key, call in calls.items():
            deadline = clock() + seconds / ROUNDS
            while True:
                number, start = len(samples[key]), clock()
                call(number)
                end = clock()
                samples[key].append(end - start)
                if end >= deadline:
                    break
    return {
        key: Timing(float(np.median(times)), float(np.percentile(times, 99)), len(times))
        for key, times in samples.items()
    }
