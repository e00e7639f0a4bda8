"""Cheaper ways to say the same thing in ONNX. One drop's time is mostly the fixed cost of each node."""

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

from tf_edn.export.onnx_nodes import all_graphs, bodies

_BROADCASTING = ("Add", "Sub", "Mul", "Div", "Max", "Min")
# What the converter writes for a slice that runs to the end.
_NO_END = 10**9


def widen_integers(model: onnx.ModelProto) -> None:
    """Compute in int64 between the graph's int32 edges.

    ONNX gives shapes and positions as int64 and TensorFlow as int32, so the converter casts at each of them.
    """
    top = model.graph
    for graph in all_graphs(top):
        del graph.value_info[:]
        attributes = [attribute for node in graph.node for attribute in node.attribute]
        for tensor in (*graph.initializer, *(attribute.t for attribute in attributes)):
            if tensor.data_type == TensorProto.INT32:
                tensor.CopyFrom(numpy_helper.from_array(numpy_helper.to_array(tensor).astype(np.int64), tensor.name))
        for attribute in attributes:
            if attribute.name in ("to", "dtype") and attribute.i == TensorProto.INT32:
                attribute.i = TensorProto.INT64
        if graph is not top:
            for entry in filter(_is_int32, (*graph.input, *graph.output)):
                entry.type.tensor_type.elem_type = TensorProto.INT64

    edges = {entry.name: f"{entry.name}/wide" for entry in filter(_is_int32, (*top.input, *top.output))}
    outputs = {entry.name for entry in top.output}
    for graph in all_graphs(top):
        for node in graph.node:
            for place, name in enumerate(node.input):
                # A Gather takes its positions in either width.
                if name in outputs or (node.op_type, place) != ("Gather", 1):
                    node.input[place] = edges.get(name, name)
            node.output[:] = [edges.get(name, name) for name in node.output]
    for name, wide in edges.items():
        if name in outputs:
            top.node.append(helper.make_node("Cast", [wide], [name], to=TensorProto.INT32))
        else:
            top.node.insert(0, helper.make_node("Cast", [name], [wide], to=TensorProto.INT64))


def hoist_invariants(model: onnx.ModelProto) -> None:
    """Let a loop's body read what never changes from outside. It is then neither copied nor hidden from folding."""
    for graph in all_graphs(model.graph):
        for loop in [node for node in graph.node if node.op_type == "Loop"]:
            (body,) = bodies(loop)
            copies = {node.output[0]: node.input[0] for node in body.node if node.op_type == "Identity"}
            # The body's first inputs are the count and the condition, and its first output is the condition.
            for at in reversed(range(2, len(body.input))):
                source = body.output[at - 1].name
                while source in copies:
                    source = copies[source]
                if source == body.input[at].name:
                    for node in (node for inner in all_graphs(body) for node in inner.node):
                        node.input[:] = [loop.input[at] if name == source else name for name in node.input]
                    after = list(graph.node).index(loop) + 1
                    graph.node.insert(after, helper.make_node("Identity", [loop.input[at]], [loop.output[at - 2]]))
                    del body.input[at], body.output[at - 1], loop.input[at], loop.output[at - 2]


def drop_whole_slices(model: onnx.ModelProto) -> None:
    """`x[:, None]` converts to a new axis and then a slice that keeps everything, which costs more than arithmetic."""
    constants = {tensor.name: tensor for graph in all_graphs(model.graph) for tensor in graph.initializer}
    for node in (node for graph in all_graphs(model.graph) for node in graph.node):
        if node.op_type == "Slice" and constants.keys() >= set(node.input[1:]):
            starts, ends, *rest = (numpy_helper.to_array(constants[name]) for name in node.input[1:])
            if not starts.any() and (ends >= _NO_END).all() and all((s == 1).all() for s in rest[1:]):
                node.CopyFrom(helper.make_node("Identity", node.input[:1], node.output))


def fuse_arithmetic(model: onnx.ModelProto) -> None:
    """x · (1 / y) becomes x / y, and for integers x − (x // c) · c becomes x mod c."""
    for graph in all_graphs(model.graph):
        makers = {name: node for node in graph.node for name in node.output}
        integers = {tensor.name for tensor in graph.initializer if tensor.data_type == TensorProto.INT64}
        for node in graph.node:
            if node.op_type == "Mul":
                for x, y in (list(node.input), node.input[::-1]):
                    if inverted := _operands(makers.get(y), "Reciprocal"):
                        node.CopyFrom(helper.make_node("Div", [x, *inverted], node.output))
                        break
            elif node.op_type == "Sub" and (product := _operands(makers.get(node.input[1]), "Mul")):
                for quotient, divisor in (product, product[::-1]):
                    if divisor in integers and _operands(makers.get(quotient), "Div") == [node.input[0], divisor]:
                        node.CopyFrom(helper.make_node("Mod", [node.input[0], divisor], node.output))
                        break


def lift_scalars(model: onnx.ModelProto, ranks: dict[str, int]) -> None:
    """Give a constant scalar as many axes as its partner has, as `ranks` tells of each node's result.

    onnxruntime otherwise combines it with a tensor whose last axis is 1 one element at a time. The factor of a matrix
    product stays a scalar, which onnxruntime fuses into the product.
    """
    graph = model.graph
    scalars = {tensor.name: numpy_helper.to_array(tensor) for tensor in graph.initializer if not tensor.dims}
    products = {node.output[0] for node in graph.node if node.op_type == "MatMul"}
    lifted = {}
    for node in graph.node:
        fusable = node.op_type == "Mul" and not products.isdisjoint(node.input)
        if node.op_type in _BROADCASTING and (rank := ranks[node.output[0]]) and not fusable:
            for place, name in enumerate(node.input):
                if name in scalars:
                    node.input[place] = f"{name}/rank{rank}"
                    lifted[node.input[place]] = scalars[name].reshape([1] * rank)
    graph.initializer.extend(numpy_helper.from_array(value, name) for name, value in sorted(lifted.items()))


def _is_int32(entry: onnx.ValueInfoProto) -> bool:
    return entry.type.tensor_type.elem_type == TensorProto.INT32


def _operands(node: onnx.NodeProto | None, operator: str) -> list[str]:
    return list(node.input) if node is not None and node.op_type == operator else []
