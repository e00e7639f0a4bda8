"""Loading TensorFlow quietly, with thread pools that fit the CPUs that this process may use."""

import contextlib
import ctypes
import functools
import gc
import logging
import os
import platform
import sys
from collections.abc import Iterator

from tf_edn.errors import EdnError
from tf_edn.quiet import quieten_libraries, silenced, verbose

_CHATTY = ("tensorflow", "absl", "tf2onnx")
# Tracing and converting graphs makes millions of objects, which the collector would scan again and again.
_COLLECTOR_THRESHOLD = 50_000


def usable_cpus() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _keep_freed_memory() -> None:
    """Stop glibc from mapping and unmapping each large tensor, which takes a fifth of a training step."""
    if platform.libc_ver()[0] == "glibc":
        trim_threshold, mmap_threshold = -1, -3
        libc = ctypes.CDLL(None)
        libc.mallopt(mmap_threshold, 32 << 20)
        libc.mallopt(trim_threshold, 1 << 30)


def start_tensorflow() -> None:
    """For a program that owns its process: call this before importing anything that imports TensorFlow."""
    _load()
    gc.set_threshold(_COLLECTOR_THRESHOLD)
    _lower_log_levels()


@contextlib.contextmanager
def using_tensorflow() -> Iterator[None]:
    """The same for the library, which leaves the caller's logging and garbage collector as it found them."""
    root, threshold = logging.getLogger(), gc.get_threshold()
    handlers, root_level = list(root.handlers), root.level
    try:
        gc.set_threshold(_COLLECTOR_THRESHOLD)
        _load()
        found = {logger: (logger.level, list(logger.filters)) for logger in map(logging.getLogger, _CHATTY)}
        _lower_log_levels()
        try:
            yield
        finally:
            for logger, (level, filters) in found.items():
                logger.setLevel(level)
                logger.filters[:] = filters
    finally:
        gc.set_threshold(*threshold)
        # absl and tf2onnx call logging.basicConfig, after which the caller's own call would do nothing.
        if not handlers:
            root.handlers.clear()
            root.setLevel(root_level)


@functools.cache
def _load() -> None:
    quieten_libraries()
    _keep_freed_memory()
    if (keras := sys.modules.get("keras")) and (backend := keras.backend.backend()) != "tensorflow":
        raise EdnError(f"Keras is already running on {backend}: set KERAS_BACKEND=tensorflow before importing it")
    os.environ["KERAS_BACKEND"] = "tensorflow"
    with silenced():
        import tensorflow as tf

        # The pools cannot be changed once TensorFlow has run anything.
        with contextlib.suppress(RuntimeError):
            threading = tf.config.threading
            if "TF_NUM_INTRAOP_THREADS" not in os.environ and not threading.get_intra_op_parallelism_threads():
                threading.set_intra_op_parallelism_threads(usable_cpus())
        # Probing for GPUs logs an error on a machine without any.
        tf.config.list_physical_devices()


def _lower_log_levels() -> None:
    if not verbose():
        for name in _CHATTY:
            logging.getLogger(name).setLevel(logging.ERROR)
        # Saving a SavedModel resets absl's level.
        logging.getLogger("absl").addFilter(_is_error)


def _is_error(record: logging.LogRecord) -> bool:
    return record.levelno >= logging.ERROR
