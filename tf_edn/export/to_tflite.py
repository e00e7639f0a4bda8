"""An encoder as a TFLite file of built-in operators, in full precision or a smaller one."""

from pathlib import Path
from typing import Literal

import numpy as np
import tensorflow as tf
from ai_edge_litert import schema_py_generated as schema

Precision = Literal["float32", "float16", "int8"]


def write_tflite(saved_model: Path, precision: Precision, path: Path, calibration: np.ndarray | None = None) -> None:
    """In int8, `calibration` channels [count, M, N, 2] fix the activations' ranges. Otherwise each call finds them."""
    converter = tf.lite.TFLiteConverter.from_saved_model(str(saved_model))
    converter.target_spec.supported_ops = [tf.lite.OpsSet.TFLITE_BUILTINS]
    if precision != "float32":
        converter.optimizations = [tf.lite.Optimize.DEFAULT]
    if precision == "float16":
        converter.target_spec.supported_types = [tf.float16]
    if calibration is not None:
        converter.representative_dataset = lambda: ({"channel": channel[None]} for channel in calibration)
    path.write_bytes(converter.convert())


def count_operations(path: Path) -> int:
    model = schema.Model.GetRootAs(path.read_bytes())
    return sum(model.Subgraphs(position).OperatorsLength() for position in range(model.SubgraphsLength()))
