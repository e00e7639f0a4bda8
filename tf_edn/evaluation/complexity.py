"""The FLOPs and the parameters of each end, which TR 38.843 asks for, from the bundle's ONNX graphs as they run."""

import json
import math
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import onnx
import onnxruntime

from tf_edn.runtime.bundle import Bundle
from tf_edn.runtime.graph import recorded_runs

# Operators that only move, pick or describe values. Those of Loop and If are counted on their own.
_FREE = {
    "Cast",
    "Concat",
    "Constant",
    "ConstantOfShape",
    "Expand",
    "EyeLike",
    "Flatten",
    "Identity",
    "If",
    "Loop",
    "Pad",
}
_FREE |= {"Range", "Reshape", "Shape", "Size", "Slice", "Split", "Squeeze", "Tile", "Transpose", "Unsqueeze"}


def complexity(bundle: Bundle, work: Callable[[], object]) -> dict[str, int]:
    """The `flops` that `work` takes, and the `parameters` of the graphs that it uses: their weights and tables.

    A multiply-add counts as two, and any other arithmetic as one for each value. Loops count each time round.
    """
    with recorded_runs() as runs:
        work()
    graphs = {name: bundle.read(name) for name, _ in runs}
    flops = sum(_flops(event["args"]) for name, feed in runs for event in _profile(graphs[name], feed))
    return {"flops": flops, "parameters": sum(_stored(onnx.load_from_string(graph).graph) for graph in graphs.values())}


def _profile(graph: bytes, feed: dict[str, Any]) -> list[dict[str, Any]]:
    options = onnxruntime.SessionOptions()
    # Fused and packed operators would hide their operands.
    options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
    options.add_session_config_entry("session.disable_prepacking", "1")
    options.enable_profiling, options.intra_op_num_threads, options.log_severity_level = True, 1, 4
    with tempfile.TemporaryDirectory() as folder:
        options.profile_file_prefix = str(Path(folder, "profile"))
        session = onnxruntime.InferenceSession(graph, options, ["CPUExecutionProvider"])
        session.run(None, feed)
        events = json.loads(Path(session.end_profiling()).read_bytes())
    return [event for event in events if "output_type_shape" in event.get("args", ())]


def _flops(node: dict[str, Any]) -> int:
    operator = node["op_name"]
    inputs, outputs = ([next(iter(one.values())) for one in node[f"{end}_type_shape"]] for end in ("input", "output"))
    if operator in _FREE or operator.startswith(("Gather", "Scatter")) or not math.prod(outputs[0]):
        return 0
    if operator == "MatMul":
        return 2 * math.prod(outputs[0]) * inputs[0][-1]
    if operator == "Gemm":
        return 2 * math.prod(inputs[0]) * outputs[0][1]
    return max(map(math.prod, inputs + outputs))


def _stored(graph: onnx.GraphProto) -> int:
    attributes = [attribute for node in graph.node for attribute in node.attribute]
    tensors = [*graph.initializer, *(attribute.t for attribute in attributes)]
    floats = (onnx.TensorProto.FLOAT, onnx.TensorProto.FLOAT16, onnx.TensorProto.DOUBLE)
    own = sum(math.prod(tensor.dims) for tensor in tensors if tensor.data_type in floats)
    return own + sum(_stored(attribute.g) for attribute in attributes if attribute.HasField("g"))
