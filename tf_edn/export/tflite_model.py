"""Reading, editing and writing a TFLite file, through LiteRT's schema."""

from collections.abc import Callable, Sequence
from typing import Any

import flatbuffers
import numpy as np
from ai_edge_litert import schema_py_generated as schema

Op, Type = schema.BuiltinOperator, schema.TensorType
_DTYPES = {Type.FLOAT32: "<f4", Type.FLOAT16: "<f2", Type.INT32: "<i4", Type.INT8: "i1"}
_DATA_ALIGNMENT = 16


class Editor:
    """One subgraph of a model. A tensor is its position in the subgraph's list."""

    def __init__(self, model: schema.ModelT, graph: schema.SubGraphT) -> None:
        self.model, self.graph, self.tensors = model, graph, graph.tensors

    def kind(self, operator: schema.OperatorT) -> int:
        code = self.model.operatorCodes[operator.opcodeIndex]
        return max(code.builtinCode, code.deprecatedBuiltinCode)

    def operands(self) -> list[int]:
        """The tensors that some operator reads."""
        return sorted({tensor for operator in self.graph.operators for tensor in operator.inputs} - {-1})

    def float_constant(self, tensor: int) -> np.ndarray | None:
        """The values of a stored float32 tensor, or None for any other."""
        if tensor < 0 or self.tensors[tensor].type != Type.FLOAT32:
            return None
        data = self.model.buffers[self.tensors[tensor].buffer].data
        if data is None or not len(data):
            return None
        return np.frombuffer(data.tobytes(), _DTYPES[Type.FLOAT32]).reshape(self.shape(tensor))

    def shape(self, tensor: int) -> list[int]:
        shape = self.tensors[tensor].shape
        return [] if shape is None else list(map(int, shape))

    def add_tensor(
        self, shape: Sequence[int], kind: int, quantization: schema.QuantizationParametersT | None = None
    ) -> int:
        tensor = schema.TensorT()
        tensor.shape, tensor.type, tensor.quantization = np.array(shape, np.int32), kind, quantization
        self.tensors.append(tensor)
        return len(self.tensors) - 1

    def add_constant(
        self, values: np.ndarray, kind: int, quantization: schema.QuantizationParametersT | None = None
    ) -> int:
        buffer = schema.BufferT()
        buffer.data = np.frombuffer(values.astype(_DTYPES[kind]).tobytes(), np.uint8)
        self.model.buffers.append(buffer)
        tensor = self.add_tensor(values.shape, kind, quantization)
        self.tensors[tensor].buffer = len(self.model.buffers) - 1
        return tensor

    def operator(self, kind: int, inputs: Sequence[int], output: int, version: int = 1) -> schema.OperatorT:
        """A new operator, which the caller puts in its place."""
        operator = schema.OperatorT()
        operator.opcodeIndex, operator.inputs, operator.outputs = self.opcode(kind, version), list(inputs), [output]
        return operator

    def opcode(self, kind: int, version: int) -> int:
        codes = self.model.operatorCodes
        for position, code in enumerate(codes):
            if (code.builtinCode, code.version) == (kind, version):
                return position
        code = schema.OperatorCodeT()
        code.builtinCode, code.version = kind, version
        code.deprecatedBuiltinCode = min(kind, Op.PLACEHOLDER_FOR_GREATER_OP_CODES)
        codes.append(code)
        return len(codes) - 1


def read_model(content: bytes) -> schema.ModelT:
    model = schema.ModelT.InitFromPackedBuf(content, 0)
    for graph in model.subgraphs:
        for operator in graph.operators:
            operator.inputs, operator.outputs = list(map(int, operator.inputs)), list(map(int, operator.outputs))
    return model


def editors(model: schema.ModelT) -> list[Editor]:
    """The main graph's first. The others are the bodies of its loops and branches."""
    return [Editor(model, graph) for graph in model.subgraphs]


def count_operations(content: bytes) -> int:
    model = schema.Model.GetRootAs(content)
    return sum(model.Subgraphs(position).OperatorsLength() for position in range(model.SubgraphsLength()))


def write_model(model: schema.ModelT) -> bytes:
    """The file, without what no runtime reads: unused tensors and buffers, and the names of inner tensors."""
    buffers, places = [schema.BufferT()], {b"": 0}

    def keep(buffer: int) -> int:
        data = model.buffers[buffer].data
        place = places.setdefault(b"" if data is None else data.tobytes(), len(buffers))
        if place == len(buffers):
            buffers.append(model.buffers[buffer])
        return place

    for position, graph in enumerate(model.subgraphs):
        _drop_unused_tensors(graph, [entry for entry in model.signatureDefs or () if entry.subgraphIndex == position])
        edges = {*graph.inputs, *graph.outputs}
        for at, tensor in enumerate(graph.tensors):
            tensor.buffer = keep(tensor.buffer)
            if at not in edges:
                tensor.name = b"t"
            if tensor.quantization is not None and tensor.quantization.scale is None:
                tensor.quantization = None
    model.metadata = [entry for entry in model.metadata or () if entry.name == b"min_runtime_version"]
    for entry in model.metadata:
        entry.buffer = keep(entry.buffer)
    model.buffers, model.metadataBuffer = buffers, None
    builder = _SharingBuilder()
    builder.Finish(model.Pack(builder), b"TFL3")
    return bytes(builder.Output())


def _drop_unused_tensors(graph: schema.SubGraphT, signatures: list[schema.SignatureDefT]) -> None:
    users = [graph, *graph.operators]
    used = sorted({int(tensor) for user in users for tensor in (*user.inputs, *user.outputs)} - {-1})
    moved = {tensor: position for position, tensor in enumerate(used)} | {-1: -1}
    graph.tensors = [graph.tensors[tensor] for tensor in used]
    for user in users:
        user.inputs = np.array([moved[tensor] for tensor in user.inputs], np.int32)
        user.outputs = np.array([moved[tensor] for tensor in user.outputs], np.int32)
    for signature in signatures:
        for entry in (*signature.inputs, *signature.outputs):
            entry.tensorIndex = moved[entry.tensorIndex]


class _SharingBuilder(flatbuffers.Builder):
    """Writes each distinct string and vector once, and aligns weights as the schema asks."""

    def __init__(self) -> None:
        super().__init__()
        self._written: dict[object, int] = {}

    def CreateString(self, text: Any, *arguments: Any) -> int:
        return self._once(text, lambda: flatbuffers.Builder.CreateString(self, text, *arguments))

    def CreateNumpyVector(self, values: np.ndarray) -> int:
        def write() -> int:
            if values.dtype == np.uint8:
                self.Prep(_DATA_ALIGNMENT, values.size)
            return flatbuffers.Builder.CreateNumpyVector(self, values)

        return self._once((values.dtype, values.tobytes()), write)

    def _once(self, key: object, write: Callable[[], int]) -> int:
        if key not in self._written:
            self._written[key] = write()
        return self._written[key]
