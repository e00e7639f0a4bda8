"""The predictor's graph, whose state goes in and comes out, and its files."""

from pathlib import Path

import numpy as np
import tensorflow as tf

from tf_edn.config.system import System
from tf_edn.errors import EdnError
from tf_edn.export.graphs import Graph, Tensors
from tf_edn.export.to_onnx import write_onnx
from tf_edn.export.to_tflite import convert
from tf_edn.models.predictor import HISTORY, Predictor, State
from tf_edn.runtime.runners import Runner, onnx_runner, tflite_signature

_ONNX_FILE, _TFLITE_FILE = "predictor.onnx", "predictor.tflite"
_FIGURES = {"measured": 1.0, "late": 0.0, "ahead": 1.25}
_CHECKED_SAMPLES, _CHECKED_RAYS, _MOST_ERROR = 25, 8, 0.01


def predictor_graph(system: System) -> Graph:
    """One step on any band. Each part x of the state comes back as `next_x`, and the channel as `predicted`."""
    predictor = Predictor(system)

    def step(channel: tf.Tensor, measured: tf.Tensor, late: tf.Tensor, ahead: tf.Tensor, **state: tf.Tensor) -> Tensors:
        after, prediction = predictor(State(**state), channel, measured, late, ahead)
        outputs = dict(zip(("predicted", "error", "drift"), prediction, strict=True))
        return outputs | {f"next_{name}": value for name, value in after._asdict().items()}

    shapes = {"channel": (1, None, system.user_antennas, system.ports, 2), **dict.fromkeys(_FIGURES, (1,))}
    shapes |= predictor.state_shapes()._asdict()
    return Graph(step, tuple(tf.TensorSpec(shape, tf.float32, name) for name, shape in shapes.items()))


def write_predictors(system: System, folder: Path, on_device: bool) -> tuple[str, ...]:
    """Write and check the ONNX file, and `on_device` the TFLite one, which half precision would not serve."""
    graph = predictor_graph(system)
    write_onnx(graph, folder / _ONNX_FILE)
    runners = {_ONNX_FILE: onnx_runner(folder / _ONNX_FILE)}
    if on_device:
        (folder / _TFLITE_FILE).write_bytes(convert(graph))
        runners[_TFLITE_FILE] = tflite_signature(folder / _TFLITE_FILE)
    for name, runner in runners.items():
        _check(name, runner, graph)
    return tuple(runners)


def _check(name: str, file: Runner, graph: Graph) -> None:
    """The file must predict a few moving rays as the graph does, each from its own state."""
    rng = np.random.default_rng(0)
    start = {
        spec.name: np.zeros([length or _CHECKED_SAMPLES for length in spec.shape], np.float32) for spec in graph.inputs
    }
    start |= {figure: np.array([value], np.float32) for figure, value in _FIGURES.items()}
    shape = start["channel"].shape
    turns = np.outer(np.arange(HISTORY), rng.uniform(-0.2, 0.2, _CHECKED_RAYS))
    rays = rng.normal(size=(_CHECKED_RAYS, *shape)) @ [1, 1j]
    channels = np.tensordot(np.exp(2j * np.pi * turns), rays, 1).astype(np.complex64).view(np.float32)
    channels = channels.reshape(-1, *shape) + rng.normal(0, 0.2, (HISTORY, *shape)).astype(np.float32)

    def last(run: Runner) -> np.ndarray:
        feeds = start
        for channel in channels:
            result = run(feeds | {"channel": channel})
            feeds = start | {part: result[f"next_{part}"] for part in State._fields}
        return result["predicted"]

    expected = last(graph)
    if not (error := np.linalg.norm(last(file) - expected) / np.linalg.norm(expected)) < _MOST_ERROR:
        raise EdnError(f"{name} differs from the model's predictor by {error:.1%}")
