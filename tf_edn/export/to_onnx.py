"""A graph as an ONNX file of standard operators."""

from pathlib import Path

import onnx
import onnxruntime
import tensorflow as tf
from tf2onnx import optimizer, tf_loader, tfonnx

from tf_edn.export.graphs import Graph

OPSET = 17


def write_onnx(graph: Graph, path: Path) -> None:
    onnx.save(_convert(graph), path)
    _simplify(path)


def _convert(graph: Graph) -> onnx.ModelProto:
    # These are the steps of tf2onnx.convert, less its copy of the whole graph before each optimizer.
    inputs = [tensor.name for tensor in graph.frozen.inputs]
    outputs = [tensor.name for tensor in graph.frozen.outputs]
    names = dict(zip(inputs + outputs, [spec.name for spec in graph.inputs] + graph.output_names, strict=True))
    with tf.Graph().as_default():
        definition = tf_loader.tf_optimize(inputs, outputs, graph.frozen.graph.as_graph_def(add_shapes=True))
    with tf.device("/cpu:0"), tf.Graph().as_default() as imported:
        tf.import_graph_def(definition, name="")
        converted = tfonnx.process_tf_graph(
            imported, opset=OPSET, input_names=inputs, output_names=outputs, tensors_to_rename=names
        )
    return optimizer.optimize_graph(converted, catch_errors=False).make_model("tf-edn")


def _simplify(path: Path) -> None:
    """Fold constants and merge repeated work. The basic level adds no operators of onnxruntime's own."""
    options = onnxruntime.SessionOptions()
    options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_ENABLE_BASIC
    options.optimized_model_filepath = str(path)
    options.intra_op_num_threads = 1
    options.log_severity_level = 3
    onnxruntime.InferenceSession(path.read_bytes(), options, providers=["CPUExecutionProvider"])
