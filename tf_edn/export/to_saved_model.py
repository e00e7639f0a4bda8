"""A graph as a SavedModel with one serving signature."""

from pathlib import Path

import tensorflow as tf

from tf_edn.export.graphs import Graph, Tensors


def write_saved_model(graph: Graph, path: Path) -> None:
    frozen = graph.frozen

    def serve(*inputs: tf.Tensor) -> Tensors:
        return dict(zip(graph.output_names, frozen(*inputs), strict=True))

    signature = tf.function(serve, autograph=False).get_concrete_function(*graph.inputs)
    options = tf.saved_model.SaveOptions(experimental_custom_gradients=False)
    tf.saved_model.save(tf.Module(), str(path), {"serving_default": signature}, options)
