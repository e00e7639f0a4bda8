"""The graphs of a bundle. At their edges, complex values are float32 pairs on a last axis of 2."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf
from tf2onnx import tf_loader

from tf_edn.config.system import System
from tf_edn.feedback.layout import FixedLayout, ReportLayout
from tf_edn.limits import MAX_USERS
from tf_edn.models.edn import EDN
from tf_edn.models.parts import Cell
from tf_edn.runtime.manifest import POWER_LIMITS, signature_name
from tf_edn.runtime.runners import Arrays, Runner

Tensors = dict[str, tf.Tensor]


@dataclass(frozen=True)
class Graph:
    """A part of the Keras model as a function with named inputs and outputs."""

    compute: Callable[..., Tensors]
    inputs: tuple[tf.TensorSpec, ...]
    many_users: int = 37  # a number of users past any at which the graph's shapes stop growing
    examples: tuple[Arrays, ...] = ()  # inputs of several sizes, for a graph that cannot run on zeros
    axes: tuple[str, str] = ("batch", "users")  # what a free first and second axis are called

    @cached_property
    def traced(self) -> tf.types.experimental.ConcreteFunction:
        """It reads the Keras weights themselves, so it is what each exported file is compared with."""
        names = [spec.name for spec in self.inputs]
        function = tf.function(lambda *inputs: self.compute(**dict(zip(names, inputs, strict=True))), autograph=False)
        return function.get_concrete_function(*self.inputs)

    @property
    def input_tensors(self) -> dict[str, str]:
        """What `frozen` calls each input."""
        return {spec.name: tensor.name for spec, tensor in zip(self.inputs, self.traced.inputs, strict=False)}

    @property
    def output_tensors(self) -> dict[str, str]:
        """What `frozen` calls each output."""
        names = sorted(self.traced.structured_outputs)
        return {name: tensor.name for name, tensor in zip(names, self.traced.outputs, strict=True)}

    @cached_property
    def frozen(self) -> tf.compat.v1.GraphDef:
        """With the weights that it uses, and no others, as constants, and what depends on them alone worked out."""
        inputs, outputs = list(self.input_tensors.values()), list(self.output_tensors.values())
        return tf_loader.from_function(self.traced, inputs, outputs)

    def __call__(self, feeds: Arrays) -> Arrays:
        outputs = self.traced(*[tf.constant(feeds[spec.name]) for spec in self.inputs])
        return {name: value.numpy() for name, value in outputs.items()}


class Ends(NamedTuple):
    """A bundle's graphs by the names of their ONNX files, and how they join up."""

    encoders: dict[str, Graph]
    devices: dict[str, Graph]  # those of the encoders that TFLite gets too, for one channel
    stations: dict[str, Graph]
    entries: dict[str, Any]  # the manifest's, for the base station
    trials: list[tuple[str, int]]  # each encoder and a budget to try it at. The first are each budget's own, in order
    # An encoder, as one from a batch of channels to the indices of a budget.
    at_budget: Callable[[Runner, int], Runner] = lambda encoder, budget: encoder
    # The base station of this name, as one from a batch of drops' indices, given a runner for each of the `stations`.
    whole: Callable[[str, Mapping[str, Runner]], Runner] = lambda name, runners: runners[name]


def ends(model: EDN, system: System, labels: list[str]) -> Ends:
    """Those of a model that is tied to its band, with an encoder for each budget."""
    names = [f"encoder_{label}.onnx" for label in labels]
    encoders, devices = (
        {name: encoder_graph(model, system, budget, batch) for budget, name in enumerate(names)} for batch in (None, 1)
    )
    schedulers = {limit: f"{signature_name(limit)}.onnx" for limit in power_limits(model, system)}
    files = {None: "base_station.onnx"} | schedulers
    stations = {name: station_graph(model, system, limit) for limit, name in files.items()}
    entries = {"base_station": files[None], "schedulers": schedulers}
    return Ends(encoders, devices, stations, entries, [(name, budget) for budget, name in enumerate(names)])


def field_counts(layout: ReportLayout) -> list[int]:
    """The number of indices in a report, for each encoder."""
    return [len(widths) for widths in layout.fields] if isinstance(layout, FixedLayout) else [len(layout.frequencies)]


def power_limits(model: EDN, system: System) -> tuple[str, ...]:
    """Those that get a scheduling graph."""
    if not model.schedules:
        return ()
    return ("total",) if system.hybrid else POWER_LIMITS


def encoder_graph(model: EDN, system: System, budget: int, batch: int | None = None) -> Graph:
    """`channel` [batch, M, N, 2], or [batch, F, M, N, 2], to int32 `indices` [batch, fields]."""

    def encode(channel: tf.Tensor) -> Tensors:
        return {"indices": model.encode(from_pairs(channel), budget)}

    return Graph(encode, (tf.TensorSpec([batch, *system.channel_shape, 2], tf.float32, "channel"),))


def station_graph(model: EDN, system: System, power_limit: str | None = None) -> Graph:
    """The reports' indices to `precoder` [batch, K, N, M, 2] and `channel` [batch, K, M, N, 2].

    In wideband, both have the subbands as a second axis. With a `power_limit` it is a scheduling graph, which
    also takes `weights` [batch, K] and gives `rates` [batch, K].
    """
    tx = system.ports

    def precode(
        indices: tf.Tensor,
        budget: tf.Tensor,
        served: tf.Tensor,
        weights: tf.Tensor | None = None,
        analog: tf.Tensor | None = None,
    ) -> Tensors:
        cell = Cell(served, None if analog is None else from_pairs(analog), weights, power_limit == "per-antenna")
        if power_limit is None:
            (beams, channel), extra = model.precode(indices, budget, cell), {}
        else:
            beams, channel, rates = model.serve(indices, budget, cell)
            extra = {"rates": rates}
        users = model.users or tf.shape(served)[1]
        leading = [-1, *system.band_axis(system.subbands), users]
        return extra | {"precoder": precoder_pairs(beams, leading), "channel": channel_pairs(channel, leading)}

    inputs = [
        tf.TensorSpec([None, model.users, max(field_counts(model.encoder.layout()))], tf.int32, "indices"),
        tf.TensorSpec([None, model.users], tf.int32, "budget"),
        tf.TensorSpec([None, model.users], tf.float32, "served"),
    ]
    if power_limit is not None:
        inputs.append(tf.TensorSpec([None, model.users], tf.float32, "weights"))
    if system.hybrid:
        inputs.append(tf.TensorSpec([None, system.array.antennas, tx, 2], tf.float32, "analog"))
    return Graph(precode, tuple(inputs), min(max(tx + 5, 11), most_users(system)))


def most_users(system: System) -> int:
    # In the near field, each user has a column of the analog matrix.
    return system.ports if system.beamforming == "near-hybrid" else MAX_USERS


def precoder_pairs(beams: tf.Tensor, leading: list) -> tf.Tensor:
    """`beams` [rows, K, L, 2N], the rows of each Wᴴ, as W [*leading, N, L, 2]."""
    layers, ports = beams.shape[2], beams.shape[3] // 2
    conjugated = tf.reshape(beams * np.repeat(np.array([1, -1], np.float32), ports), [-1, 2 * layers, ports])
    return tf.reshape(tf.transpose(conjugated, [0, 2, 1]), [*leading, ports, layers, 2])


def channel_pairs(channel: tf.Tensor, leading: list) -> tf.Tensor:
    """[rows, K, M, 2N] to [*leading, M, N, 2]."""
    antennas, ports = channel.shape[2], channel.shape[3] // 2
    return tf.reshape(tf.transpose(tf.reshape(channel, [-1, 2, ports]), [0, 2, 1]), [*leading, antennas, ports, 2])


def from_pairs(pairs: tf.Tensor) -> tf.Tensor:
    """[batch, ..., N, 2] to [batch, ..., 2N]."""
    *rows, columns, _ = pairs.shape[1:]
    return tf.reshape(tf.transpose(tf.reshape(pairs, [-1, columns, 2]), [0, 2, 1]), [-1, *rows, 2 * columns])
