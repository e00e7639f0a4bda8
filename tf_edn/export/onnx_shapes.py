"""Taking the bookkeeping of shapes out of an ONNX graph.

With a free batch size, TensorFlow computes each reshape's target at run time from a chain of small operators. ONNX can
say most of them as a constant, in which 0 keeps an axis and -1 takes what is left. Running the graph at a few sizes
shows which constant that is. The general optimisers, onnxscript and onnxslim, cannot find it, and leave the encoder a
quarter more nodes. One drop's time is largely the fixed cost of each node.
"""

from collections.abc import Sequence

import numpy as np
import onnx
import onnxruntime
from onnx import helper, numpy_helper

from tf_edn.export.onnx_nodes import all_graphs, reads

Trials = Sequence[tuple[int, int] | dict[str, np.ndarray]]  # for each run, its two free sizes or its inputs
_MOVES = ("Reshape", "Squeeze", "Unsqueeze", "Transpose", "Slice")
_SIZED_BY_VALUES = {"NonZero", "Compress", "Unique"}


def trial_sizes(many_users: int) -> Trials:
    """Sizes at which no two products or sums of the free axes agree every time."""
    return [(batch, min(users, many_users)) for batch, users in ((2, 5), (7, 2), (1, many_users), (3, 1))]


def shapes_follow_sizes(model: onnx.ModelProto) -> bool:
    """False if a tensor's shape may depend on the inputs' values, which trials on zeros would not show."""
    return _SIZED_BY_VALUES.isdisjoint(node.op_type for graph in all_graphs(model.graph) for node in graph.node)


def simplify_reshapes(model: onnx.ModelProto, trials: Trials) -> None:
    """Give reshapes constant targets, join neighbours, and leave out those that change nothing."""
    graph = model.graph
    constants = {tensor.name: tensor for tensor in graph.initializer}
    moves = [node for node in graph.node if node.op_type in _MOVES]
    watched = {name for node in moves for name in (node.input[0], node.output[0])}
    shapes = {name: np.stack(seen) for name, seen in _watch(model, trials, watched, "Shape").items()}
    origins: dict[str, list[str]] = {}  # the earlier tensors that hold the same values in the same order
    for node in moves:
        source, result = node.input[0], node.output[0]
        if not _keeps_values(node, shapes[source], shapes[result], constants):
            continue
        origins[result] = [*origins.get(source, []), source]
        for origin in origins[result]:
            if np.array_equal(shapes[origin], shapes[result]):
                node.CopyFrom(helper.make_node("Identity", [origin], [result]))
                break
            if (target := _constant_target(shapes[origin], shapes[result])) is not None:
                graph.initializer.append(numpy_helper.from_array(np.array(target, np.int64), f"{result}/target"))
                node.CopyFrom(helper.make_node("Reshape", [origin, f"{result}/target"], [result]))
                break


def merge_size_arithmetic(model: onnx.ModelProto, trials: Trials) -> None:
    """Compute each value that depends on the sizes alone, such as an identity matrix, only once."""
    known = {"", *(tensor.name for tensor in model.graph.initializer)}
    nodes = []
    for node in model.graph.node:
        if node.op_type == "Shape" or known.issuperset(reads(node)):
            known.update(node.output)
            if len(node.output) == 1:
                nodes.append(node)
    values = _watch(model, trials, {node.output[0] for node in nodes}, "Identity")
    first: dict[tuple, str] = {}
    for node in nodes:
        result = node.output[0]
        original = first.setdefault(tuple((v.dtype, v.shape, v.tobytes()) for v in values[result]), result)
        if original != result:
            node.CopyFrom(helper.make_node("Identity", [original], [result]))


def result_ranks(model: onnx.ModelProto, trials: Trials) -> dict[str, int]:
    """The number of axes of each node's first result."""
    results = {node.output[0] for node in model.graph.node if node.output[0]}
    return {name: len(shapes[0]) for name, shapes in _watch(model, trials[-1:], results, "Shape").items()}


def _watch(model: onnx.ModelProto, trials: Trials, names: set[str], operator: str) -> dict[str, list[np.ndarray]]:
    """What `operator` gives for each of the tensors, in each trial."""
    if not names:
        return {}
    watched = onnx.ModelProto()
    watched.CopyFrom(model)
    ordered = sorted(names)
    for position, name in enumerate(ordered):
        watched.graph.node.append(helper.make_node(operator, [name], [f"watched/{position}"]))
        watched.graph.output.add(name=f"watched/{position}")
    options = onnxruntime.SessionOptions()
    options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
    options.intra_op_num_threads = 1
    options.log_severity_level = 3
    session = onnxruntime.InferenceSession(watched.SerializeToString(), options, providers=["CPUExecutionProvider"])
    outputs = [f"watched/{position}" for position in range(len(ordered))]
    runs = [session.run(outputs, {entry.name: _input(entry, sizes) for entry in model.graph.input}) for sizes in trials]
    return {name: results for name, *results in zip(ordered, *runs, strict=True)}


def _input(entry: onnx.ValueInfoProto, sizes: tuple[int, int] | dict[str, np.ndarray]) -> np.ndarray:
    if isinstance(sizes, dict):
        return sizes[entry.name]
    kind = entry.type.tensor_type
    shape = [length.dim_value or sizes[axis] for axis, length in enumerate(kind.shape.dim)]
    return np.zeros(shape, helper.tensor_dtype_to_np_dtype(kind.elem_type))


def _keeps_values(
    node: onnx.NodeProto, before: np.ndarray, after: np.ndarray, constants: dict[str, onnx.TensorProto]
) -> bool:
    """Whether a node only changes a shape, from `before` to `after`, each [trials, axes]."""
    if node.op_type == "Transpose":
        order = [axis for axis in helper.get_node_attr_value(node, "perm") if (before[:, axis] != 1).any()]
        return order == sorted(order)
    if node.op_type == "Slice":
        forwards = all(
            name in constants and numpy_helper.to_array(constants[name]).min() > 0 for name in node.input[4:]
        )
        return forwards and np.array_equal(before, after)
    return True


def _constant_target(before: np.ndarray, after: np.ndarray) -> list[int] | None:
    target = []
    for axis, lengths in enumerate(after.T):
        if (lengths == lengths[0]).all():
            target.append(int(lengths[0]))
        else:
            target.append(0 if axis < before.shape[1] and (lengths == before[:, axis]).all() else -1)
    return target if target.count(-1) <= 1 and after.all() else None
