"""The float16 and int8 variants of a float32 TFLite encoder.

TFLite's own quantiser stores a table twice where a search both multiplies by it and picks rows from it, which makes
the int8 file the larger one. It also converts the whole graph again for each variant.

A wideband encoder only stores its tables in int8: with 8-bit arithmetic, versions of LiteRT write different reports.
"""

import numpy as np
from ai_edge_litert import schema_py_generated as schema
from ai_edge_litert.interpreter import Interpreter

from tf_edn.export.tflite_model import Editor, Op, Type, editors, read_model, write_model

# Below these sizes, the operators that convert a weight take as much room as they save.
_LEAST_FLOAT16_VALUES = 128
_LEAST_INT8_VALUES = 256
# A table with a row that 8 bits would change by more than this share of its energy takes float16.
_MOST_ROUNDING = 1e-2
# For each operator that can read an int8 table: the table's place among its inputs, and the version that does.
_TABLE_READERS = {Op.FULLY_CONNECTED: (1, 4), Op.GATHER: (0, 2)}

Ranges = dict[int, tuple[float, float]]  # each tensor's least and greatest value


def to_float16(content: bytes) -> bytes:
    """Weights are stored in float16, and widened as the file loads."""
    model = read_model(content)
    for editor in editors(model):
        _halve_weights(editor)
    return write_model(model)


def to_int8(content: bytes, calibration: np.ndarray | None) -> bytes:
    """Only what reads a table of weights runs in int8. The scores that a search ranks are too close for 8 bits.

    The `calibration` channels [count, ..., 2] fix the ranges of the int8 activations. Without them, the tables are
    only stored in int8, and widened as the file loads.
    """
    model = read_model(content)
    main = editors(model)[0]
    readers = _table_readers(main)
    products = [operator for group in readers.values() for operator in group if main.kind(operator) != Op.GATHER]
    activations = {tensor for operator in products for tensor in (operator.inputs[0], operator.outputs[0])}
    ranges = None if calibration is None else _ranges(content, activations, calibration)
    steps: dict[int, list[schema.OperatorT]] = {}
    copies = {}
    for table, group in readers.items():
        by_row = ranges is not None and all(main.kind(operator) == Op.FULLY_CONNECTED for operator in group)
        if (rounded := _round_table(main, table, by_row)) is not None:
            if ranges is not None:
                steps |= {id(operator): _read_in_int8(main, operator, rounded, ranges) for operator in group}
            if not by_row:
                copies[main.tensors[table].buffer] = rounded
    main.graph.operators = [step for operator in main.graph.operators for step in steps.get(id(operator), [operator])]
    _share_copies(main, copies)
    for editor in editors(model):
        _halve_weights(editor)
    return write_model(model)


def _share_copies(editor: Editor, copies: dict[int, int]) -> None:
    """Where other operators read a table too, widen its int8 copy for them. `copies` is by the table's buffer."""
    for tensor in editor.operands():
        if editor.tensors[tensor].buffer in copies and editor.float_constant(tensor) is not None:
            rounded = editor.tensors[copies[editor.tensors[tensor].buffer]]
            stored = editor.add_tensor(editor.shape(tensor), Type.INT8, rounded.quantization)
            editor.tensors[stored].buffer, editor.tensors[tensor].buffer = rounded.buffer, 0
            editor.graph.operators.insert(0, editor.operator(Op.DEQUANTIZE, [stored], tensor, 2))


def _halve_weights(editor: Editor) -> None:
    widening = []
    for tensor in editor.operands():
        values = editor.float_constant(tensor)
        if values is not None and values.size >= _LEAST_FLOAT16_VALUES and _fits_float16(values):
            widening.append(editor.operator(Op.DEQUANTIZE, [editor.add_constant(values, Type.FLOAT16)], tensor, 3))
            editor.tensors[tensor].buffer = 0
    editor.graph.operators[:0] = widening


def _fits_float16(values: np.ndarray) -> bool:
    limits = np.finfo(np.float16)
    return bool(16 * limits.smallest_normal <= np.abs(values).max() <= limits.max)


def _table_readers(editor: Editor) -> dict[int, list[schema.OperatorT]]:
    readers: dict[int, list[schema.OperatorT]] = {}
    for operator in editor.graph.operators:
        if editor.kind(operator) in _TABLE_READERS:
            table = operator.inputs[_TABLE_READERS[editor.kind(operator)][0]]
            values = editor.float_constant(table)
            stored_bias = all(bias < 0 or editor.float_constant(bias) is not None for bias in operator.inputs[2:])
            if values is not None and values.size >= _LEAST_INT8_VALUES and stored_bias:
                readers.setdefault(table, []).append(operator)
    return readers


def _ranges(content: bytes, tensors: set[int], calibration: np.ndarray) -> Ranges:
    if not tensors:
        return {}
    model = read_model(content)
    graph = model.subgraphs[0]
    graph.outputs = [*graph.outputs, *sorted(tensors.difference(graph.outputs))]
    original = list(graph.outputs)
    interpreter = Interpreter(model_content=write_model(model), num_threads=1)
    interpreter.allocate_tensors()
    low, high = np.zeros((2, len(original)))
    for channel in calibration:
        interpreter.set_tensor(int(graph.inputs[0]), channel[None])
        interpreter.invoke()
        seen = [interpreter.get_tensor(int(tensor)) for tensor in graph.outputs]
        low, high = np.fmin(low, [one.min() for one in seen]), np.fmax(high, [one.max() for one in seen])
    return {int(tensor): (float(a), float(b)) for tensor, a, b in zip(original, low, high, strict=True)}


def _round_table(editor: Editor, table: int, by_row: bool) -> int | None:
    """A new int8 tensor with one scale, or one for each row. None if 8 bits are too few."""
    rows = np.asarray(editor.float_constant(table), np.float64).reshape(editor.shape(table)[0], -1)
    if not np.isfinite(rows).all():
        return None
    scale = np.maximum(np.abs(rows).max(axis=1 if by_row else None, keepdims=True), 1e-6) / 127
    levels = np.round(rows / scale)
    if (np.sum((levels * scale - rows) ** 2, axis=1) > _MOST_ROUNDING * np.sum(rows**2, axis=1) + 1e-12).any():
        return None
    return editor.add_constant(levels.reshape(editor.shape(table)), Type.INT8, _quantization(scale.ravel()))


def _read_in_int8(editor: Editor, operator: schema.OperatorT, table: int, ranges: Ranges) -> list[schema.OperatorT]:
    """`operator` on the int8 `table`, between the conversions that keep its neighbours in float32."""
    kind, result, before = editor.kind(operator), operator.outputs[0], []
    place, version = _TABLE_READERS[kind]
    version = max(version, editor.model.operatorCodes[operator.opcodeIndex].version)
    operator.inputs[place], operator.opcodeIndex = table, editor.opcode(kind, version)
    quantization = editor.tensors[table].quantization
    if kind == Op.FULLY_CONNECTED:
        source, incoming = operator.inputs[0], _covering(*ranges[operator.inputs[0]])
        operator.inputs[0] = editor.add_tensor(editor.shape(source), Type.INT8, incoming)
        before.append(editor.operator(Op.QUANTIZE, [source], operator.inputs[0]))
        if operator.inputs[2:] and (bias := editor.float_constant(operator.inputs[2])) is not None:
            scale = incoming.scale * quantization.scale
            levels = np.clip(np.round(bias / scale), -(2**30), 2**30)
            operator.inputs[2] = editor.add_constant(levels, Type.INT32, _quantization(scale))
        quantization = _covering(*ranges[result])
    operator.outputs[0] = editor.add_tensor(editor.shape(result), Type.INT8, quantization)
    return [*before, operator, editor.operator(Op.DEQUANTIZE, operator.outputs, result, 2)]


def _covering(low: float, high: float) -> schema.QuantizationParametersT:
    """256 levels from `low` to `high`, of which one is exactly 0."""
    scale = max(high - low, 1e-6) / 255
    return _quantization(np.array([scale]), round(-128 - low / scale))


def _quantization(scale: np.ndarray, zero_point: int = 0) -> schema.QuantizationParametersT:
    parameters = schema.QuantizationParametersT()
    parameters.scale, parameters.zeroPoint = scale.astype(np.float32), np.full(len(scale), zero_point, np.int64)
    return parameters
