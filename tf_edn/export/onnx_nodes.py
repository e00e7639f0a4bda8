"""Walking an ONNX graph whose loops and branches hold graphs of their own, which may read its tensors."""

from collections.abc import Iterator

import onnx


def bodies(node: onnx.NodeProto) -> list[onnx.GraphProto]:
    return [attribute.g for attribute in node.attribute if attribute.type == onnx.AttributeProto.GRAPH]


def all_graphs(graph: onnx.GraphProto) -> Iterator[onnx.GraphProto]:
    """`graph`, and then those inside it at any depth."""
    yield graph
    for node in graph.node:
        for body in bodies(node):
            yield from all_graphs(body)


def reads(node: onnx.NodeProto) -> list[str]:
    """A node's inputs, and every name that its bodies use."""
    names = list(node.input)
    for body in bodies(node):
        names += [name for inner in body.node for name in reads(inner)] + [output.name for output in body.output]
    return names
