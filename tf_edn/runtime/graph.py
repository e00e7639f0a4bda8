"""One of a bundle's ONNX graphs, and the arrays that cross its edge."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
import onnxruntime

from tf_edn import limits
from tf_edn.errors import EdnError, InputError
from tf_edn.runtime.bundle import Bundle

# Users in one run of a graph. Larger batches are split, which bounds memory and keeps the work in cache.
USERS_PER_RUN = 512
# Fewer for an encoder, whose search holds dozens of codes for each user.
CHANNELS_PER_RUN = 32

Runs = list[tuple[str, dict[str, np.ndarray]]]
_RECORD: ContextVar[Runs | None] = ContextVar("runs", default=None)


@contextmanager
def recorded_runs() -> Iterator[Runs]:
    """The file and the inputs of each graph that this thread runs within the block, to count their operations."""
    runs: Runs = []
    token = _RECORD.set(runs)
    try:
        yield runs
    finally:
        _RECORD.reset(token)


def check_threads(threads: int) -> int:
    if not isinstance(threads, int) or not 1 <= threads <= limits.MAX_THREADS:
        raise InputError(f"threads must be an integer from 1 to {limits.MAX_THREADS}: got {threads!r:.40}")
    return threads


class Graph:
    """Safe to run from several threads at once."""

    def __init__(self, bundle: Bundle, name: str, threads: int) -> None:
        options = onnxruntime.SessionOptions()
        # The default counts the host's cores, not those that this process may use.
        options.intra_op_num_threads = check_threads(threads)
        options.inter_op_num_threads = 1
        options.log_severity_level = 4  # failures arrive as exceptions
        self._name = name
        content = bundle.read(name)
        try:
            self._session = onnxruntime.InferenceSession(content, options, ["CPUExecutionProvider"])
        except Exception as error:  # onnxruntime's errors share no base class
            raise InputError(f"cannot load {bundle.path / name}: {_one_line(error)}") from error
        self.inputs = frozenset(entry.name for entry in self._session.get_inputs())
        self._outputs = [entry.name for entry in self._session.get_outputs()]

    def zeros(self, length: int) -> dict[str, np.ndarray]:
        """For every input, with this `length` on any free axis."""
        return {
            entry.name: np.zeros([size if isinstance(size, int) else length for size in entry.shape], np.float32)
            for entry in self._session.get_inputs()
        }

    def named(self, feed: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Every output of one run."""
        return dict(zip(self._outputs, self.run(self._outputs, feed, sys.maxsize), strict=True))

    def run(self, outputs: list[str], feed: dict[str, np.ndarray], step: int) -> list[np.ndarray]:
        """The outputs for a batch, computed `step` entries of it at a time."""
        if (runs := _RECORD.get()) is not None:
            runs.append((self._name, feed))
        count = len(next(iter(feed.values())))
        try:
            if count <= step:
                return self._session.run(outputs, feed, None)
            parts = [
                self._session.run(outputs, {name: value[at : at + step] for name, value in feed.items()}, None)
                for at in range(0, count, step)
            ]
        except Exception as error:
            raise EdnError(f"{self._name} failed: {_one_line(error)}") from error
        return [np.concatenate(column) for column in zip(*parts, strict=True)]


def as_pairs(values: Any, name: str) -> np.ndarray:
    """Finite complex `values` [...] as float32 [..., 2]."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} must be an array: its rows differ in length") from None
    if array.dtype != np.complex64:
        if array.dtype.kind not in "cfiu":
            raise InputError(f"{name} must hold complex numbers: got {array.dtype}")
        with np.errstate(over="ignore"):
            array = array.astype(np.complex64)
    pairs = np.ascontiguousarray(array).view(np.float32).reshape(*array.shape, 2)
    finite = np.isfinite(pairs)
    if np.count_nonzero(finite) < pairs.size:
        position = np.argwhere(~finite)[0, :-1].tolist()
        raise InputError(f"{name} is NaN, infinite or too large for float32 at {position}")
    return pairs


def _one_line(error: Exception) -> str:
    return " ".join(str(error).split())
