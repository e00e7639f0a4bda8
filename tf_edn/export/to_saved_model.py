"""Graphs as the signatures of one SavedModel."""

import shutil
import tempfile
from pathlib import Path

import tensorflow as tf

from tf_edn.export.graphs import Graph, Tensors

_LEAST_SHARED_BYTES = 1024


def write_saved_model(signatures: dict[str, Graph], path: Path) -> None:
    """A weight that several of the `signatures` use is stored once."""
    weights: dict[bytes, tf.Tensor] = {}
    functions = {name: _signature(graph, weights) for name, graph in signatures.items()}
    options = tf.saved_model.SaveOptions(experimental_custom_gradients=False)
    # TensorFlow reads a path as a pattern, in which brackets, * and ? do not stand for themselves.
    with tempfile.TemporaryDirectory() as scratch:
        tf.saved_model.save(tf.Module(), str(Path(scratch, "model")), functions, options)
        shutil.copytree(Path(scratch, "model"), path)


def _signature(graph: Graph, weights: dict[bytes, tf.Tensor]) -> tf.types.experimental.ConcreteFunction:
    definition, rename = _with_short_names(graph.frozen)
    shared = {}
    for node in definition.node:
        # Training's custom gradients are not saved, and a node that names one warns whoever loads it.
        if "_gradient_op_type" in node.attr:
            del node.attr["_gradient_op_type"]
        if node.op == "Const" and (value := node.attr["value"].tensor).ByteSize() >= _LEAST_SHARED_BYTES:
            shared[node.name] = weights.setdefault(value.SerializeToString(), tf.constant(tf.make_ndarray(value)))
            # What is left in its place is never read.
            value.ClearField("tensor_content")

    def serve(*inputs: tf.Tensor) -> Tensors:
        given = dict(zip([rename[_node_of(name)] for name in graph.input_tensors.values()], inputs, strict=True))
        for node in definition.node:
            if node.name in given:
                _make_empty(node)
        fed = {f"{name}:0": tf.identity(value) for name, value in (given | shared).items()}
        wanted = [f"{rename[_node_of(name)]}:0" for name in graph.output_tensors.values()]
        results = tf.graph_util.import_graph_def(definition, fed, wanted, name="")
        return dict(zip(graph.output_tensors, results, strict=True))

    return tf.function(serve, autograph=False).get_concrete_function(*graph.inputs)


def _with_short_names(original: tf.compat.v1.GraphDef) -> tuple[tf.compat.v1.GraphDef, dict[str, str]]:
    """A copy with numbered nodes, whose long names can outweigh the weights, and each node's new name."""
    definition = tf.compat.v1.GraphDef()
    definition.CopyFrom(original)
    rename = {node.name: f"n{position}" for position, node in enumerate(definition.node)}
    for node in definition.node:
        node.name = rename[node.name]
        node.input[:] = [name.replace(_node_of(name), rename[_node_of(name)], 1) for name in node.input]
        node.ClearField("experimental_debug_info")
    return definition, rename


def _make_empty(node: tf.compat.v1.NodeDef) -> None:
    """Turn a placeholder into an empty constant: a function may hold no placeholder, even one that nothing reads."""
    dtype = node.attr["dtype"].type
    node.op = "Const"
    node.attr.clear()
    node.attr["dtype"].type = dtype
    node.attr["value"].tensor.CopyFrom(tf.make_tensor_proto([], dtype))


def _node_of(tensor: str) -> str:
    return tensor.removeprefix("^").partition(":")[0]
