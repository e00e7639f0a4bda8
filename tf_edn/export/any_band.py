"""The graphs of a bundle that serves any NR band. The band and a report's length are among their inputs.

The base station is in two parts, so that a report is decoded once: a decoder, and a slot that takes its outputs.
"""

from collections.abc import Mapping
from functools import partial

import numpy as np
import tensorflow as tf

from tf_edn.band import Band
from tf_edn.export.graphs import Ends, Graph, Tensors, channel_pairs, field_counts, from_pairs, precoder_pairs
from tf_edn.feedback.layout import StagedLayout
from tf_edn.models.codecs.nr.decoder import State
from tf_edn.models.codecs.nr.encoder import Arrival
from tf_edn.models.codecs.nr.frame import SUBBANDS
from tf_edn.models.edn import EDN
from tf_edn.models.parts import Cell
from tf_edn.runtime.manifest import POWER_LIMITS, signature_name
from tf_edn.runtime.runners import Arrays, Runner, one_at_a_time
from tf_edn.runtime.slot import STATE, band_inputs, slot_inputs

_EDGES, _BITS = tf.TensorSpec([SUBBANDS + 1], tf.int32, "edges"), tf.TensorSpec([1], tf.int32, "bits")
_DECODER = "decoder.onnx"
# Bands in which no two of the samples, the subbands and their widths agree every time.
_TRIAL_BANDS = (Band.nr(25), Band.nr(106, 8, 3), Band.nr(273, 32))


def encoder_graph(model: EDN, width: int) -> Graph:
    """`channel` [1, F, M, N, 2] to int32 `indices` [1, fields] and the report's own `sgcs` [1]."""

    def encode(channel: tf.Tensor, edges: tf.Tensor, bits: tf.Tensor) -> Tensors:
        estimate = tf.reshape(from_pairs(channel[0]), [1, -1, antennas, 2 * ports])
        return dict(zip(("indices", "sgcs"), model.encoder.report(estimate, edges, bits[0], width), strict=True))

    antennas, ports = model.config.system.channel_shape[1:]
    examples = tuple(
        {"channel": np.ones((1, band.samples, antennas, ports, 2), np.float32)} | band_inputs(band, 64)
        for band in _TRIAL_BANDS
    )
    channel = tf.TensorSpec([1, None, antennas, ports, 2], tf.float32, "channel")
    return Graph(encode, (channel, _EDGES, _BITS), examples=examples, axes=("batch", "samples"))


def decoder_graph(model: EDN) -> Graph:
    """One report's int32 `fields` [1, fields] to its `State`, and to its `channel` [1, S, M, N, 2] at the ports."""

    def decode(fields: tf.Tensor, edges: tf.Tensor, bits: tf.Tensor) -> Tensors:
        state = model.channel_decoder.state(model.encoder.read(Arrival(fields, bits[None], edges, None)))
        rows = tf.matmul(state.mean, model.channel_decoder.frame.to_ports)
        rows = tf.pad(rows, [[0, 0], [0, 0], [0, model.config.system.layers - rows.shape[2]], [0, 0]])
        return state._asdict() | {"channel": channel_pairs(rows, [1, SUBBANDS])}

    count = max(field_counts(model.encoder.layout()))
    examples = tuple({"fields": np.ones((1, count), np.int32)} | band_inputs(band, 64) for band in _TRIAL_BANDS)
    return Graph(decode, (tf.TensorSpec([1, count], tf.int32, "fields"), _EDGES, _BITS), examples=examples)


def slot_graph(model: EDN, decoder: Graph, power_limit: str) -> Graph:
    """K users' states in S subbands to `precoder` [S, K, N, L, 2], `sinr` [S, K, L], `rates` and `rank` [K]."""

    def precode(shares: tf.Tensor, quantile: tf.Tensor, **by_user: tf.Tensor) -> Tensors:
        subbands, users = tf.shape(shares)[1], tf.shape(by_user["weights"])[0]
        weights, staleness = (tf.tile(by_user.pop(name)[None], [subbands, 1]) for name in ("weights", "staleness"))
        cell = Cell(tf.ones_like(weights), None, weights, power_limit == "per-antenna", staleness)
        belief = model.channel_decoder.belief(State(**by_user), cell)
        start = model.beamformer_decoder(None, belief, cell)
        beams = model.ascent(start, belief, cell, steps=model.ascent.inference_steps)
        link = model.link(beams, belief, cell, tf.transpose(shares), quantile)
        return {
            "precoder": precoder_pairs(link.beams, [subbands, users]),
            "sinr": link.sinr[0],
            "rates": link.rates[0],
            "rank": tf.cast(link.rank[0], tf.int32),
        }

    shapes = {name: decoder.traced.structured_outputs[name].shape for name in STATE}
    inputs = [
        tf.TensorSpec([None, None if shape[1] > 1 else 1, *shape[2:]], tf.float32, name)
        for name, shape in shapes.items()
    ]
    inputs += [tf.TensorSpec([None], tf.float32, name) for name in ("weights", "staleness")]
    inputs += [tf.TensorSpec([1, None], tf.float32, "shares"), tf.TensorSpec([1], tf.float32, "quantile")]
    return Graph(precode, tuple(inputs), SUBBANDS, axes=("users", "subbands"))


def ends(model: EDN) -> Ends:
    settings, band, layout = model.encoder.nr, model.config.system.grid, model.encoder.layout()
    assert isinstance(layout, StagedLayout)
    payloads = [layout.payload(budget) for budget in range(len(layout.fields))]
    quick, decoder = encoder_graph(model, settings.stream_search_width), decoder_graph(model)
    encoders = {"encoder.onnx": encoder_graph(model, settings.search_width), "stream_encoder.onnx": quick}
    schedulers = {limit: f"{signature_name(limit)}.onnx" for limit in POWER_LIMITS}
    stations = {name: slot_graph(model, decoder, limit) for limit, name in schedulers.items()}

    def at_budget(encoder: Runner, budget: int) -> Runner:
        return one_at_a_time(lambda feeds: encoder(feeds | band_inputs(band, payloads[budget])))

    def whole(name: str, runners: Mapping[str, Runner]) -> Runner:
        def precode(feeds: Arrays) -> Arrays:
            inputs = feeds["indices"], np.take(payloads, feeds["budget"]), feeds["served"] * feeds.get("weights", 1)
            drops = map(partial(_one_drop, runners[_DECODER], runners[name], band), *inputs)
            return {key: np.stack(parts) for key, *parts in zip(("precoder", "channel", "rates"), *drops, strict=True)}

        return precode

    entries = {
        "base_station": schedulers["total"],
        "schedulers": schedulers,
        "decoder": _DECODER,
        "kernel": "kernel.bin",
    }
    trials = [("encoder.onnx", budget) for budget in range(len(payloads))] + [("stream_encoder.onnx", layout.default)]
    devices = {"stream_encoder.onnx": quick}
    return Ends(encoders, devices, stations | {_DECODER: decoder}, entries, trials, at_budget, whole)


def _one_drop(
    decoder: Runner, slot: Runner, band: Band, fields: np.ndarray, bits: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, ...]:
    states = [decoder({"fields": one[None]} | band_inputs(band, own)) for one, own in zip(fields, bits, strict=True)]
    result = slot(slot_inputs(states, band, weights, np.zeros_like(weights), None))
    return result["precoder"], np.stack([state["channel"][0, : band.subbands] for state in states], 1), result["rates"]
