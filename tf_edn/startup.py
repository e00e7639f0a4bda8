"""Loading TensorFlow quietly, with thread pools that fit the CPUs that this process may use."""

import contextlib
import logging
import os

from tf_edn.quiet import quieten_libraries, silenced, verbose


def _usable_cpus() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def start_tensorflow() -> None:
    """Call this before importing anything that imports TensorFlow."""
    quieten_libraries()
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
