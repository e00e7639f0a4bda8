"""Each exported format, run by its own runtime as a function from named arrays to named arrays.

LiteRT and TensorFlow are imported only when a file of theirs is run.
"""

import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import onnxruntime

Arrays = dict[str, np.ndarray]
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

    single = any(entry.name == "channel" and entry.shape[0] == 1 for entry in session.get_inputs())
    return one_at_a_time(run) if single else run


def one_at_a_time(run: Runner) -> Runner:
    """An encoder that takes one `channel`, for a batch of them."""

    def run_each(feeds: Arrays) -> Arrays:
        results = [run(feeds | {"channel": one[None]}) for one in feeds["channel"]]
        return {name: np.concatenate([result[name] for result in results]) for name in results[0]}

    return run_each


def saved_model_runners(path: Path) -> dict[str, Runner]:
    """One for each signature, by its name."""
    import tensorflow as tf

    # TensorFlow reads a path as a pattern, in which brackets, * and ? do not stand for themselves.
    with tempfile.TemporaryDirectory() as scratch:
        loaded = tf.saved_model.load(shutil.copytree(path, Path(scratch, "model")))

    def runner(name: str) -> Runner:
        def run(feeds: Arrays) -> Arrays:
            signature = loaded.signatures[name]
            outputs = signature(**{key: tf.constant(feeds[key]) for key in signature.structured_input_signature[1]})
            return {key: value.numpy() for key, value in outputs.items()}

        return run

    return {name: runner(name) for name in loaded.signatures}


def tflite_runner(file: Path | bytes, xnnpack: bool = True) -> Runner:
    """A device encoder, which takes one channel at a time."""
    return one_at_a_time(tflite_signature(file, xnnpack))


def tflite_signature(file: Path | bytes, xnnpack: bool = True) -> Runner:
    """Without `xnnpack`, it runs on LiteRT's own kernels."""
    from ai_edge_litert.interpreter import Interpreter, OpResolverType

    kernels = OpResolverType.AUTO if xnnpack else OpResolverType.BUILTIN_WITHOUT_DEFAULT_DELEGATES
    content = file if isinstance(file, bytes) else file.read_bytes()
    interpreter = Interpreter(model_content=content, num_threads=1, experimental_op_resolver_type=kernels)
    run = interpreter.get_signature_runner()
    return lambda feeds: run(**{name: feeds[name] for name in run.get_input_details()})
