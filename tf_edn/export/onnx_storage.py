"""Making an ONNX file hold what it needs, and each weight once."""

import numpy as np
import onnx
from onnx import helper, numpy_helper

from tf_edn.export.onnx_nodes import all_graphs, reads

_LEAST_SHARED_VALUES = 256


def drop_unused(model: onnx.ModelProto) -> None:
    """Keep what the outputs need, in an order that depends on the graph's structure alone."""
    for graph in reversed(list(all_graphs(model.graph))):
        makers = {name: node for node in graph.node for name in node.output if name}
        weights = {tensor.name: tensor for tensor in graph.initializer}
        nodes, kept, seen = [], [], set()
        pending: list[str | onnx.NodeProto] = [output.name for output in reversed(graph.output)]
        while pending:
            entry = pending.pop()
            if not isinstance(entry, str):
                nodes.append(entry)
            elif entry in weights:
                kept.append(weights.pop(entry))
            elif entry in makers and entry not in seen:
                seen.update(makers[entry].output)
                pending += [makers[entry], *reversed(reads(makers[entry]))]
        for entries, chosen in ((graph.node, nodes), (graph.initializer, kept), (graph.value_info, [])):
            del entries[:]
            entries.extend(chosen)


def share_weights(model: onnx.ModelProto) -> None:
    """Store a weight that is a reshaped or transposed copy as that operation, which a runtime folds as it loads."""
    graph = model.graph
    originals: dict[tuple[np.dtype, bytes], str] = {}
    nodes, kept = [], []
    for tensor in graph.initializer:
        values = numpy_helper.to_array(tensor)
        same = originals.get((values.dtype, values.tobytes()))
        transposed = originals.get((values.dtype, values.T.tobytes()))
        original = same or transposed
        if values.size < _LEAST_SHARED_VALUES or original is None:
            originals.setdefault((values.dtype, values.tobytes()), tensor.name)
            kept.append(tensor)
            continue
        shape, reshaped = f"{tensor.name}/shape", tensor.name if same else f"{tensor.name}/transposed"
        kept.append(numpy_helper.from_array(np.array(values.shape if same else values.T.shape, np.int64), shape))
        nodes.append(helper.make_node("Reshape", [original, shape], [reshaped]))
        if not same:
            order = list(reversed(range(values.ndim)))
            nodes.append(helper.make_node("Transpose", [reshaped], [tensor.name], perm=order))
    graph.CopyFrom(helper.make_graph([*nodes, *graph.node], graph.name, graph.input, graph.output, kept))


def tidy_names(model: onnx.ModelProto, axes: tuple[str, str]) -> None:
    """Number the inner tensors, whose long names can outweigh the weights, and name the free axes."""
    graph = model.graph
    names = {"": ""}
    for entry in (*graph.input, *graph.output):
        names[entry.name] = entry.name
        for axis, length in enumerate(entry.type.tensor_type.shape.dim):
            if not length.dim_value:
                # onnxruntime trusts these names, and an output may order its axes otherwise than the inputs do.
                length.dim_param = axes[min(axis, 1)] if entry in graph.input else f"{entry.name}_{axis}"

    def short(name: str) -> str:
        return names.setdefault(name, f"t{len(names)}")

    for inner in all_graphs(graph):
        inner.name, inner.doc_string = "tf-edn", ""
        for entry in (*inner.input, *inner.initializer, *inner.output):
            entry.name = short(entry.name)
        for node in inner.node:
            node.input[:], node.output[:] = list(map(short, node.input)), list(map(short, node.output))
            node.ClearField("name")
            node.attribute.sort(key=lambda attribute: attribute.name)
