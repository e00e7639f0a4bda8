"""An encoder as a float32 TFLite file of built-in operators."""

import tempfile
from pathlib import Path

import numpy as np
import tensorflow as tf
from ai_edge_litert import schema_py_generated as schema

from tf_edn.export.graphs import Graph
from tf_edn.export.tflite_model import Editor, Op, Type, editors, read_model, write_model
from tf_edn.export.to_saved_model import write_saved_model


def convert(graph: Graph) -> bytes:
    # Straight from a Keras 3 function, the converter succeeds and its file returns NaN.
    with tempfile.TemporaryDirectory() as scratch:
        write_saved_model({"serving_default": graph}, Path(scratch, "model"))
        converter = tf.lite.TFLiteConverter.from_saved_model(str(Path(scratch, "model")))
        converter.target_spec.supported_ops = [tf.lite.OpsSet.TFLITE_BUILTINS]
        model = read_model(converter.convert())
    for editor in editors(model):
        transpose_right_factors(editor)
    return write_model(model)


def transpose_right_factors(editor: Editor) -> None:
    """Make each batched product A B a product A (Bᵀ)ᵀ.

    XNNPACK in TensorFlow 2.19 and LiteRT 1.1 and 1.2 can get BATCH_MATMUL wrong, silently, unless `adjY` is set.
    This edits the file because the converter would fold a transpose in the graph back into the product.
    """
    operators, transposed = [], {}
    for operator in editor.graph.operators:
        if editor.kind(operator) == Op.BATCH_MATMUL and not (operator.builtinOptions and operator.builtinOptions.adjY):
            right = operator.inputs[1]
            if right not in transposed:
                shape = np.array(editor.shape(right))
                order = np.r_[: len(shape) - 2, len(shape) - 1, len(shape) - 2]
                if (values := editor.float_constant(right)) is not None:
                    transposed[right] = editor.add_constant(values.transpose(order), Type.FLOAT32)
                else:
                    transposed[right] = editor.add_tensor(shape[order].tolist(), editor.tensors[right].type)
                    inputs = [right, editor.add_constant(order, Type.INT32)]
                    version = 1 if len(shape) <= 4 else 4
                    operators.append(editor.operator(Op.TRANSPOSE, inputs, transposed[right], version))
            operator.inputs[1] = transposed[right]
            operator.builtinOptionsType = schema.BuiltinOptions.BatchMatMulOptions
            operator.builtinOptions = operator.builtinOptions or schema.BatchMatMulOptionsT()
            operator.builtinOptions.adjY = True
        operators.append(operator)
    editor.graph.operators = operators
