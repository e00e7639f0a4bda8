"""Each exported format, run by its own runtime as a function from named arrays to named arrays."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import onnxruntime
import tensorflow as tf
from ai_edge_litert.interpreter import Interpreter

from tf_edn.export.graphs import Arrays

Runner = Callable[[Arrays], Arrays]


def onnx_runner(path: Path) -> Runner:
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    options.log_severity_level = 3
    session = onnxruntime.InferenceSession(path.read_bytes(), options, providers=["CPUExecutionProvider"])
    outputs = [output.name for output in session.get_outputs()]

    def run(feeds: Arrays) -> Arrays:
        values = session.run(outputs, {entry.name: feeds[entry.name] for entry in session.get_inputs()})
        return dict(zip(outputs, values, strict=True))

    return run


def saved_model_runner(path: Path) -> Runner:
    loaded = tf.saved_model.load(str(path))

    def run(feeds: Arrays) -> Arrays:
        outputs = loaded.signatures["serving_default"](**{name: tf.constant(value) for name, value in feeds.items()})
        return {name: value.numpy() for name, value in outputs.items()}

    return run


def tflite_runner(path: Path) -> Runner:
    """A device encoder takes one channel at a time."""
    encode = Interpreter(model_content=path.read_bytes(), num_threads=1).get_signature_runner()

    def run(feeds: Arrays) -> Arrays:
        return {"indices": np.concatenate([encode(channel=one[None])["indices"] for one in feeds["channel"]])}

    return run
