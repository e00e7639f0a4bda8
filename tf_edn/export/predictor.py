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

_FIGURES = {"measured": 1.0, "late": 0.0, "ahead": 1.25}
_CHECKED_SAMPLES, _CHECKED_RAYS, _MOST_ERROR = 25, 8, 0.01


def predictor_graph(system: System, fits: bool = True) -> Graph:
    """One step on any band. Each part x of the state comes back as `next_x`, and the channel as `predicted`.

    One that never `fits` has no `ahead` and no `predicted`. It keeps a slow user's state at a fraction of the cost.
    """
    predictor = Predictor(system)

    def step(**inputs: tf.Tensor) -> Tensors:
        state = State(*(inputs.pop(name) for name in State._fields))
        state, (predicted, error, drift) = predictor(state, **inputs)
        outputs = {"error": error, "drift": drift} | ({"predicted": predicted} if fits else {})
        return outputs | {f"next_{name}": value for name, value in state._asdict().items()}

    shapes = {"channel": (1, None, system.user_antennas, system.ports, 2), "measured": (1,), "late": (1,)}
    shapes |= ({"ahead": (1,)} if fits else {}) | predictor.state_shapes()._asdict()
    return Graph(step, tuple(tf.TensorSpec(shape, tf.float32, name) for name, shape in shapes.items()))


def write_predictors(system: System, folder: Path, on_device: bool) -> tuple[str, ...]:
    """Write and check the two graphs as ONNX, and `on_device` as TFLite. Half precision would not serve the fit."""
    graphs = {"predictor": predictor_graph(system), "tracker": predictor_graph(system, fits=False)}
    names = [f"{stem}.{kind}" for kind in ("onnx", "tflite")[: 1 + on_device] for stem in graphs]
    for path in (folder / name for name in names):
        graph = graphs[path.stem]
        if path.suffix == ".onnx":
            write_onnx(graph, path)
        else:
            path.write_bytes(convert(graph))
        _check(path.name, onnx_runner(path) if path.suffix == ".onnx" else tflite_signature(path), graph)
    return tuple(names)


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
        return result.get("predicted", result["next_forecast"])

    expected = last(graph)
    if not (error := np.linalg.norm(last(file) - expected) / np.linalg.norm(expected)) < _MOST_ERROR:
        raise EdnError(f"{name} differs from the model's predictor by {error:.1%}")
