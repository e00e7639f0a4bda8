"""An encoder as TFLite files of built-in operators, in full precision and two smaller ones."""

from pathlib import Path
from typing import Literal

import numpy as np
import tensorflow as tf
from ai_edge_litert import schema_py_generated as schema

Precision = Literal["float32", "float16", "int8"]

_TABLE_READERS = ("FULLY_CONNECTED", "GATHER")
_SMALLEST_TABLE_BYTES = 1024


def convert(saved_model: Path, calibration: np.ndarray) -> dict[Precision, bytes]:
    """Each file's content. The `calibration` channels [count, M, N, 2] fix the ranges of the int8 activations."""
    full = _converter(saved_model).convert()
    half = _converter(saved_model)
    half.optimizations = [tf.lite.Optimize.DEFAULT]
    half.target_spec.supported_types = [tf.float16]
    return {"float32": full, "float16": half.convert(), "int8": _convert_to_int8(saved_model, calibration, full)}


def count_operations(path: Path) -> int:
    model = schema.Model.GetRootAs(path.read_bytes())
    return sum(model.Subgraphs(position).OperatorsLength() for position in range(model.SubgraphsLength()))


def _converter(saved_model: Path) -> tf.lite.TFLiteConverter:
    converter = tf.lite.TFLiteConverter.from_saved_model(str(saved_model))
    converter.target_spec.supported_ops = [tf.lite.OpsSet.TFLITE_BUILTINS]
    return converter


def _convert_to_int8(saved_model: Path, calibration: np.ndarray, full: bytes) -> bytes:
    """Only what reads a table of weights runs in int8. The scores that a search ranks are too close for 8 bits."""
    converter = _converter(saved_model)
    converter.optimizations = [tf.lite.Optimize.DEFAULT]
    converter.representative_dataset = lambda: ({"channel": channel[None]} for channel in calibration)
    options = tf.lite.experimental.QuantizationDebugOptions(
        denylisted_ops=[name for name in vars(schema.BuiltinOperator) if name.isupper() and name not in _TABLE_READERS],
        denylisted_nodes=_outputs_that_read_no_table(full),
    )
    # TFLite offers selective quantisation only through its debugger.
    selective = tf.lite.experimental.QuantizationDebugger(
        converter=converter, debug_dataset=converter.representative_dataset, debug_options=options
    )
    return selective.get_nondebug_quantized_model()


def _outputs_that_read_no_table(content: bytes) -> list[str]:
    model = schema.ModelT.InitFromPackedBuf(content, 0)
    graph = model.subgraphs[0]
    stored = [model.buffers[tensor.buffer].data for tensor in graph.tensors]
    tables = {at for at, data in enumerate(stored) if data is not None and len(data) >= _SMALLEST_TABLE_BYTES}
    operators = [operator for operator in graph.operators if tables.isdisjoint(operator.inputs)]
    return [graph.tensors[output].name.decode() for operator in operators for output in operator.outputs]
