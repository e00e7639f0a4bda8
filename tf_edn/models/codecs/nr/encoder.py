"""The NR encoder. A report is a header and then as much of the stages as fits, so it can have any length.

| Field   | Bits     | Meaning                                                                      | In 3GPP  |
| gain    | 5        | The first layer's power in steps of 2.3 dB. 0 is too weak to serve           | CQI      |
| error   | 4        | The power that the layers miss, relative to that and to what is usual        |          |
| rank    | 1 or 2   | The number of layers, less one                                               | RI       |
| anchor  | 8 or 9   | The strongest path's direction                                               | PMI, i1  |
| opening | 4        | A first guess at the layers                                                  | PMI, i2  |
| stages  | 13 each  | A spatial vector, a vector of delays and a phase. The last may be cut short  | PMI, i2  |
"""

import math
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from tf_edn import limits
from tf_edn.channels.drops import ChannelSource
from tf_edn.config import Config
from tf_edn.config.structured import MAX_LAYERS
from tf_edn.feedback.layout import StagedLayout
from tf_edn.models.codecs.base import SearchEncoder, flip_bits
from tf_edn.models.codecs.nr import target
from tf_edn.models.codecs.nr.codec import OPENINGS, STAGE_BITS, STAGES, Codec, Setting, stages_sent
from tf_edn.models.codecs.nr.fitting import fit_codec
from tf_edn.models.codecs.nr.frame import SUBBANDS, Frame, Subbands, padded_edges, subbands_of
from tf_edn.models.codecs.nr.pairs import align, principal
from tf_edn.models.codecs.nr.search import search
from tf_edn.models.parts import Batch
from tf_edn.ops.algebra import inner, size, squared_norm

GAIN_BITS, ERROR_BITS = 5, 4
# Gain 1 is this far below the noise for each antenna and port, and gain 31 is 43 dB above it.
LOWEST_GAIN, GAIN_STEP = -26 * math.log(10) / 10, 2.3 * math.log(10) / 10
# Error 0 in a report of the usual length, the step, and how fast errors fall with the length.
USUAL_BITS, LOWEST_ERROR, ERROR_STEP, ERROR_SLOPE = 124, math.log(0.005), 0.38, -0.4
WEIGHT_SLOPE = 0.45
# A layer that shares the power with some ten others earns nothing below this σ².
_LEAST_LAYER_POWER = 15.0


class Code(NamedTuple):
    """What the base station reads in each of batch * K reports."""

    rows: tf.Tensor  # [reports, S, L, 2N] at the ports, in the padded subbands
    memory: tf.Tensor  # [reports, units]: the mean of the codec's last hidden values
    level: tf.Tensor  # [reports, 3]: the logarithms of the gain, the error and the length over the usual one
    weights: tf.Tensor  # [reports, L]: as in `Setting`, and all 0 for a user who is too weak
    subbands: Subbands
    wanted: tf.Tensor  # int32: the subbands that get a precoder


class Arrival(NamedTuple):
    indices: tf.Tensor  # int32 [reports, fields]
    bits: tf.Tensor  # int32 [reports, 1]
    edges: tf.Tensor  # int32, padded
    wanted: tf.Tensor


class NrEncoder(SearchEncoder):
    def __init__(self, config: Config) -> None:
        system, settings = config.system, config.structured.nr
        assert settings is not None
        super().__init__(config, settings.training_width)
        self.nr, layers = settings, min(system.user_antennas, system.ports, MAX_LAYERS)
        frame = Frame(system.array.polarisations, system.array.columns, system.array.rows, layers)
        self.codec = Codec(frame, settings.context_units, np.random.default_rng(config.seed))
        # A weight and not a setting, since the bits' meaning depends on it.
        self.layer_weights = self.add_weight(shape=(frame.layers,), initializer="zeros", trainable=False)
        self.layer_weights.assign(np.array(settings.layer_weights[: frame.layers], np.float32))
        rank_bits, opening_bits = (layers - 1).bit_length(), (OPENINGS - 1).bit_length()
        self.header = (GAIN_BITS, ERROR_BITS, rank_bits, frame.anchor_bits, opening_bits)
        self.lowest_gain = LOWEST_GAIN + math.log(system.user_antennas * system.ports)

    def fields(self) -> tuple[tuple[int, ...], ...]:
        return tuple(map(StagedLayout((), 0, tuple(self.header), STAGE_BITS, STAGES).widths, self._budgets))

    def layout(self) -> StagedLayout:
        return StagedLayout(self.fields(), super().layout().default, tuple(self.header), STAGE_BITS, STAGES)

    def quantise(self, estimate: tf.Tensor, budget: int, width: int | None = None) -> tf.Tensor:
        bits = tf.constant(self._payloads[budget])
        return self.report(estimate, self._own_edges(), bits, width or self.nr.search_width)[0]

    def quantise_on(self, edges: tf.Tensor, estimate: tf.Tensor, budget: int) -> tf.Tensor:
        width = self.nr.stream_search_width  # any search shows what the bits mean, and this one is quick
        return self.report(estimate, padded_edges(edges), tf.constant(self._budgets[budget]), width)[0]

    def errors(self, edges: tf.Tensor, estimate: tf.Tensor, indices: tf.Tensor, budget: int) -> tf.Tensor:
        frame, edges, bits = self.codec.frame, padded_edges(edges), tf.constant(self._budgets[budget])
        setting = Setting(subbands_of(edges), self._weights(indices[:, 2:3] + 1, self._log_length(bits)))
        strongest = target.strongest(
            target.by_subband(estimate, edges), self.settings.system.user_antennas, frame.layers
        )
        stages = stages_sent(self._stage_widths(bits))
        outlook = self.codec.decode(indices[:, 4], indices[:, 5:], tf.fill([indices.shape[0], 1], stages), setting)
        wanted = frame.enter(target.weighted(*strongest, setting.weights), indices[:, 3])
        return align(frame.to_columns(outlook.grid, setting.subbands), wanted, setting.subbands.share).error

    def report(self, estimate: tf.Tensor, edges: tf.Tensor, bits: tf.Tensor, width: int) -> tuple[tf.Tensor, tf.Tensor]:
        """The fields [reports, 5 + stages] of `estimate` [reports, F, M, 2N] in `bits`, and their own SGCS."""
        frame, system = self.codec.frame, self.settings.system
        subbands, length = subbands_of(edges), self._log_length(bits)
        measured = target.by_subband(tf.convert_to_tensor(estimate), edges)
        rows, powers = target.strongest(measured, system.user_antennas, frame.layers)
        rank = self._rank(tf.reduce_sum(powers[..., 0] * subbands.share, axis=1) * measured.power, bits)
        setting = Setting(subbands, self._weights(rank, length))
        widths = self._stage_widths(bits)
        fields, columns = search(self.codec, target.weighted(rows, powers, setting.weights), setting, widths, width)

        decoded = principal(tf.reshape(frame.leave(columns, fields[:, 0]), [-1, frame.layers, 2 * frame.ports]))[0]
        decoded = tf.reshape(decoded, [-1, SUBBANDS, frame.layers, 2 * frame.ports])
        decoded *= tf.cast(setting.weights > 0, tf.float32)[:, None, :, None]
        gain, error = target.quality(measured, decoded, system.user_antennas, frame.to_ports.T, system.estimation_error)
        gain = _nearest((tf.math.log(gain) - self.lowest_gain) / GAIN_STEP + 1, GAIN_BITS)
        error = _nearest((tf.math.log(error) - LOWEST_ERROR - ERROR_SLOPE * length) / ERROR_STEP, ERROR_BITS)
        similarity = squared_norm(inner(rows[:, :, :1], decoded[:, :, :1]))
        return tf.concat([gain, error, rank - 1, fields], axis=1), tf.reduce_sum(
            similarity * subbands.share, axis=[1, 2]
        )

    def dequantise(self, indices: tf.Tensor, budget: tf.Tensor) -> Code:
        bits = tf.gather(self._payloads, tf.reshape(budget, [-1, 1]))
        wanted = tf.range(self.settings.system.subbands)
        return self.read(Arrival(tf.reshape(indices, [-1, indices.shape[2]]), bits, self._own_edges(), wanted))

    def read(self, arrival: Arrival) -> Code:
        """What the fields name. Every bit string decodes."""
        gain, error, rank, anchor, opening, fields = tf.split(arrival.indices, [1, 1, 1, 1, 1, STAGES], axis=1)
        subbands, length = subbands_of(arrival.edges), self._log_length(arrival.bits)
        setting = Setting(subbands, self._weights(tf.minimum(rank + 1, self.codec.frame.most_layers), length))
        stages = stages_sent(self._stage_widths(arrival.bits), keepdims=True)
        outlook = self.codec.decode(tf.reshape(opening, [-1]), fields, stages, setting)
        rows = self.codec.frame.leave(self.codec.frame.to_columns(outlook.grid, subbands), tf.reshape(anchor, [-1]))
        gain, error = tf.cast(gain, tf.float32), tf.cast(error, tf.float32)
        level = [self.lowest_gain + (gain - 1) * GAIN_STEP, LOWEST_ERROR + ERROR_SLOPE * length + error * ERROR_STEP]
        memory, weights = tf.reduce_mean(outlook.memory, axis=1), setting.weights * tf.minimum(gain, 1.0)
        return Code(rows, memory, tf.concat([*level, length], axis=1), weights, subbands, arrival.wanted)

    def draw_link(self, batch: Batch) -> Arrival:  # type: ignore[override]
        """A batch's reports have one length, anywhere from below the shortest budget to twice the longest."""
        shortest = max(0.7 * min(self._budgets), limits.MIN_NR_REPORT_BITS)
        longest = min(2 * max(self._budgets), limits.MAX_REPORT_BITS)
        bits = tf.cast(shortest * (longest / shortest) ** tf.random.stateless_uniform([], batch.seed), tf.int32)
        edges, wanted = self._own_edges(), tf.range(self.settings.system.subbands)
        if batch.edges is not None:
            edges, wanted = padded_edges(batch.edges), batch.subband
        drops, users, _, antennas, length = batch.estimate.shape
        estimate = tf.reshape(batch.estimate, [drops * users, -1, antennas, length])
        indices = self.report(estimate, edges, bits, self.training_width)[0]
        feedback = self.settings.feedback
        if feedback.bit_error_rate and not feedback.crc:
            widths = tf.concat([tuple(self.header), self._stage_widths(bits)], axis=0)
            indices = flip_bits(indices, widths, feedback.bit_error_rate, batch.seed)
        return Arrival(indices, tf.fill([size(indices, 0), 1], bits), edges, wanted)

    def call(self, batch: Batch, link: Arrival) -> Code:  # type: ignore[override]
        return self.read(link)

    def prepare(self, source: ChannelSource, rng: np.random.Generator) -> None:
        fit_codec(self.codec, self.settings, source, rng, tuning=False)

    def adapt(self, source: ChannelSource, rng: np.random.Generator) -> None:
        fit_codec(self.codec, self.settings, source, rng, tuning=True)

    @property
    def _budgets(self) -> tuple[int, ...]:
        return self.settings.feedback.budgets

    @property
    def _payloads(self) -> np.ndarray:
        """By budget, as `StagedLayout.payload` gives them."""
        return np.r_[self._budgets, : limits.MAX_REPORT_BITS + 1].astype(np.int32)

    def _own_edges(self) -> tf.Tensor:
        return padded_edges(tf.constant(self.settings.system.grid.edges))

    def _stage_widths(self, bits: tf.Tensor) -> tf.Tensor:
        starts = sum(self.header) + STAGE_BITS * np.arange(STAGES, dtype=np.int32)
        return tf.minimum(tf.maximum(bits - starts, 0), STAGE_BITS)

    def _log_length(self, bits: tf.Tensor) -> tf.Tensor:
        return tf.math.log(tf.cast(bits, tf.float32) / USUAL_BITS)

    def _rank(self, powers: tf.Tensor, bits: tf.Tensor) -> tf.Tensor:
        """int32 [reports, 1], from each layer's σ² [reports, L]: those that are strong enough for these `bits`."""
        needed = np.array([0, *self.nr.rank_bits], np.float32)[: powers.shape[1]]
        needed[self.codec.frame.most_layers :] = 1e4 * limits.MAX_REPORT_BITS
        least = tf.maximum(powers[:, :1] * tf.square(needed / tf.cast(bits, tf.float32)), _LEAST_LAYER_POWER)
        return tf.maximum(tf.reduce_sum(tf.cast(powers > least, tf.int32), axis=1, keepdims=True), 1)

    def _weights(self, rank: tf.Tensor, log_length: tf.Tensor) -> tf.Tensor:
        later = np.arange(self.codec.frame.layers, dtype=np.int32)
        weights = tf.minimum(self.layer_weights * tf.exp(np.float32(WEIGHT_SLOPE * (later > 0)) * log_length), 1.0)
        return weights * tf.cast(later < rank, tf.float32)


def _nearest(value: tf.Tensor, bits: int) -> tf.Tensor:
    return tf.cast(tf.clip_by_value(value + 0.5, 0, 2**bits - 0.5), tf.int32)
