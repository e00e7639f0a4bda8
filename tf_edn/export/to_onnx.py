"""A graph as an ONNX file of standard operators."""

import tempfile
from pathlib import Path

import onnx
import onnxruntime
import tensorflow as tf
from tf2onnx import optimizer, tfonnx

from tf_edn.export.graphs import Graph
from tf_edn.export.onnx_rewrites import (
    drop_whole_slices,
    fuse_arithmetic,
    hoist_invariants,
    lift_scalars,
    widen_integers,
)
from tf_edn.export.onnx_shapes import (
    Trials,
    merge_size_arithmetic,
    result_ranks,
    shapes_follow_sizes,
    simplify_reshapes,
    trial_sizes,
)
from tf_edn.export.onnx_storage import drop_unused, share_weights, tidy_names

OPSET = 17
_MOST_PRUNED_SHARE, _MOST_PRUNED_BYTES = 0.99, 2_000_000
# The others are slow, and onnxruntime does their work.
_OPTIMIZERS = {"identity": optimizer.IdentityOptimizer, "back_to_back": optimizer.BackToBackOptimizer}


def write_onnx(graph: Graph, path: Path) -> None:
    path.write_bytes(
        _trim(_convert(graph), graph.examples or trial_sizes(graph.many_users), graph.axes).SerializeToString()
    )


def write_pruned(source: Path, output: str, path: Path) -> bool:
    """Write the part of `source` that gives one `output`, if that saves enough time for its size.

    onnxruntime runs every node of a graph, whichever outputs are asked for.
    """
    model = onnx.load_from_string(source.read_bytes())
    before = len(model.graph.node)
    for entry in [entry for entry in model.graph.output if entry.name != output]:
        model.graph.output.remove(entry)
    drop_unused(model)
    if len(model.graph.node) > _MOST_PRUNED_SHARE * before or model.ByteSize() > _MOST_PRUNED_BYTES:
        return False
    path.write_bytes(model.SerializeToString())
    return True


def _convert(graph: Graph) -> onnx.ModelProto:
    # These are the steps of tf2onnx.convert, less its copy of the whole graph before each optimizer.
    inputs, outputs = list(graph.input_tensors.values()), list(graph.output_tensors.values())
    names = dict(zip(inputs + outputs, [*graph.input_tensors, *graph.output_tensors], strict=True))
    definition = graph.frozen
    with tf.device("/cpu:0"), tf.Graph().as_default() as imported:
        tf.import_graph_def(definition, name="")
        converted = tfonnx.process_tf_graph(
            imported, opset=OPSET, input_names=inputs, output_names=outputs, tensors_to_rename=names
        )
    return optimizer.optimize_graph(converted, catch_errors=False, optimizers=_OPTIMIZERS).make_model("tf-edn")


def _trim(model: onnx.ModelProto, trials: Trials, axes: tuple[str, str]) -> onnx.ModelProto:
    hoist_invariants(model)
    widen_integers(model)
    model = _fold(model)
    drop_whole_slices(model)
    if shapes_follow_sizes(model):
        simplify_reshapes(model, trials)
        merge_size_arithmetic(model, trials)
        drop_unused(model)
        model = _fold(model)
    fuse_arithmetic(model)
    lift_scalars(model, result_ranks(model, trials))
    drop_unused(model)
    share_weights(model)
    tidy_names(model, axes)
    # onnxruntime lists every operator set that it knows.
    del model.opset_import[:]
    model.opset_import.add(domain="", version=OPSET)
    onnx.checker.check_model(model)
    return model


def _fold(model: onnx.ModelProto) -> onnx.ModelProto:
    """Fold constants and merge repeated work. The basic level adds no operators of onnxruntime's own."""
    options = onnxruntime.SessionOptions()
    options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_ENABLE_BASIC
    options.intra_op_num_threads = 1
    options.log_severity_level = 3
    with tempfile.TemporaryDirectory() as scratch:
        options.optimized_model_filepath = str(Path(scratch, "folded.onnx"))
        onnxruntime.InferenceSession(model.SerializeToString(), options, providers=["CPUExecutionProvider"])
        folded = onnx.load(options.optimized_model_filepath)
    drop_unused(folded)  # which also puts a loop's body back in order
    return folded
