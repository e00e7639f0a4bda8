"""Loading TensorFlow quietly, with thread pools that fit the CPUs that this process may use."""

import contextlib
import ctypes
import gc
import logging
import os
import platform

from tf_edn.quiet import quieten_libraries, silenced, verbose


def _usable_cpus() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _keep_freed_memory() -> None:
    """Stop glibc from mapping and unmapping each large tensor, which takes a fifth of a training step."""
    if platform.libc_ver()[0] == "glibc":
        trim_threshold, mmap_threshold = -1, -3
        libc = ctypes.CDLL(None)
        libc.mallopt(mmap_threshold, 32 << 20)
        libc.mallopt(trim_threshold, 1 << 30)


def start_tensorflow() -> None:
    """Call this before importing anything that imports TensorFlow."""
    quieten_libraries()
    _keep_freed_memory()
    # Tracing and converting graphs makes millions of objects, which the collector would scan again and again.
    gc.set_threshold(50_000)
    os.environ["KERAS_BACKEND"] = "tensorflow"
    with silenced():
        import tensorflow as tf

        # The pools cannot be changed once TensorFlow has run anything.
        with contextlib.suppress(RuntimeError):
            if "TF_NUM_INTRAOP_THREADS" not in os.environ:
                tf.config.threading.set_intra_op_parallelism_threads(_usable_cpus())
        # Probing for GPUs logs an error on a machine without any.
        tf.config.list_physical_devices()
    if not verbose():
        for name in ("tensorflow", "absl", "tf2onnx"):
            logging.getLogger(name).setLevel(logging.ERROR)
