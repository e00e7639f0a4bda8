"""A graph as an ONNX file of standard operators."""

from pathlib import Path

import onnx
import onnxruntime
import tensorflow as tf
from tf2onnx import optimizer, tf_loader, tfonnx

from tf_edn.export.graphs import Graph
from tf_edn.export.onnx_shapes import Trials, merge_size_arithmetic, simplify_reshapes, trial_sizes
from tf_edn.export.onnx_storage import drop_unused, share_weights, tidy_names

OPSET = 17
# The others are slow, and onnxruntime does their work.
_OPTIMIZERS = {"identity": optimizer.IdentityOptimizer, "back_to_back": optimizer.BackToBackOptimizer}


def write_onnx(graph: Graph, path: Path) -> None:
    onnx.save(_trim(_convert(graph), trial_sizes(graph.most_users), path), path)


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
    return optimizer.optimize_graph(converted, catch_errors=False, optimizers=_OPTIMIZERS).make_model("tf-edn")


def _trim(model: onnx.ModelProto, trials: Trials, scratch: Path) -> onnx.ModelProto:
    model = _fold(model, scratch)
    simplify_reshapes(model, trials)
    merge_size_arithmetic(model, trials)
    drop_unused(model)
    model = _fold(model, scratch)
    drop_unused(model)
    share_weights(model)
    tidy_names(model)
    # onnxruntime lists every operator set that it knows.
    del model.opset_import[:]
    model.opset_import.add(domain="", version=OPSET)
    onnx.checker.check_model(model)
    return model


def _fold(model: onnx.ModelProto, scratch: Path) -> onnx.ModelProto:
    """Fold constants and merge repeated work. The basic level adds no operators of onnxruntime's own."""
    options = onnxruntime.SessionOptions()
    options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_ENABLE_BASIC
    options.optimized_model_filepath = str(scratch)
    options.intra_op_num_threads = 1
    options.log_severity_level = 3
    onnxruntime.InferenceSession(model.SerializeToString(), options, providers=["CPUExecutionProvider"])
    return onnx.load(scratch)
