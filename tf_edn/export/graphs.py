"""The two graphs of a bundle. At their edges, complex values are float32 pairs on a last axis of 2."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import tensorflow as tf
from tensorflow.python.framework.convert_to_constants import convert_variables_to_constants_v2

from tf_edn.config.schema import System
from tf_edn.feedback.layout import FixedLayout, ReportLayout
from tf_edn.limits import MAX_USERS
from tf_edn.models.edn import EDN
from tf_edn.models.parts import Cell
from tf_edn.ops.algebra import split

Arrays = dict[str, np.ndarray]
Tensors = dict[str, tf.Tensor]


@dataclass(frozen=True)
class Graph:
    """A part of the Keras model as a function with named inputs and outputs."""

    compute: Callable[..., Tensors]
    inputs: tuple[tf.TensorSpec, ...]
    most_users: int = MAX_USERS

    @cached_property
    def traced(self) -> tf.types.experimental.ConcreteFunction:
        """It reads the Keras weights themselves, so it is what each exported file is compared with."""
        return tf.function(lambda *inputs: self.compute(*inputs), autograph=False).get_concrete_function(*self.inputs)

    @property
    def output_names(self) -> list[str]:
        return sorted(self.traced.structured_outputs)

    @cached_property
    def frozen(self) -> tf.types.experimental.ConcreteFunction:
        """With the weights that it uses, and no others, as constants. Its outputs are in the order of their names."""
        return convert_variables_to_constants_v2(self.traced, lower_control_flow=False)

    def __call__(self, feeds: Arrays) -> Arrays:
        outputs = self.traced(*[tf.constant(feeds[spec.name]) for spec in self.inputs])
        return {name: value.numpy() for name, value in outputs.items()}


def field_counts(layout: ReportLayout) -> list[int]:
    """The number of indices in a report, for each encoder."""
    return [len(widths) for widths in layout.fields] if isinstance(layout, FixedLayout) else [len(layout.frequencies)]


def default_budget(layout: ReportLayout) -> int:
    return layout.default if isinstance(layout, FixedLayout) else 0


def encoder_graph(model: EDN, system: System, budget: int, batch: int | None = None) -> Graph:
    """`channel` [batch, M, N, 2] to int32 `indices` [batch, fields]."""

    def encode(channel: tf.Tensor) -> Tensors:
        return {"indices": model.encode(_from_pairs(channel), budget)}

    return Graph(encode, (tf.TensorSpec([batch, system.user_antennas, system.ports, 2], tf.float32, "channel"),))


def station_graph(model: EDN, system: System) -> Graph:
    """The reports' indices to `precoder` [batch, K, N, M, 2] and `channel` [batch, K, M, N, 2]."""

    def precode(indices: tf.Tensor, budget: tf.Tensor, served: tf.Tensor, analog: tf.Tensor | None = None) -> Tensors:
        beams, channel = model.precode(indices, budget, Cell(served, None if analog is None else _from_pairs(analog)))
        real, imaginary = split(beams)
        precoder = tf.transpose(tf.stack([real, -imaginary], axis=-1), [0, 1, 3, 2, 4])
        return {"precoder": precoder, "channel": tf.stack(split(channel), axis=-1)}

    inputs = [
        tf.TensorSpec([None, model.users, max(field_counts(model.encoder.layout()))], tf.int32, "indices"),
        tf.TensorSpec([None, model.users], tf.int32, "budget"),
        tf.TensorSpec([None, model.users], tf.float32, "served"),
    ]
    if system.hybrid:
        inputs.append(tf.TensorSpec([None, system.array.antennas, system.ports, 2], tf.float32, "analog"))
    # In the near field, each user has a column of the analog matrix.
    return Graph(precode, tuple(inputs), system.ports if system.beamforming == "near-hybrid" else MAX_USERS)


def _from_pairs(pairs: tf.Tensor) -> tf.Tensor:
    """[batch, rows, N, 2] to [batch, rows, 2N]."""
    _, rows, columns, _ = pairs.shape
    return tf.reshape(tf.transpose(pairs, [0, 1, 3, 2]), [-1, rows, 2 * columns])
