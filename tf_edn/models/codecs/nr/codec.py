"""The weights that both ends share, and the grid that a report's stages name.

A report opens with an anchor and a first guess at broadside. Each stage then adds to the grid

    exp(2πj q / 8) · shape ⊙ (b aᵀ) · size / √(Σ cost |b aᵀ|²)

for one of 128 spatial vectors a, one of 8 vectors of delays b and one of 8 phases q. Stages come in passes. Before each
pass a small network looks at the grid so far, and gives the `shape` and the `cost`: which beams, delays and layers are
likely to hold what is still missing. So each layer is coded given the others. The network also corrects the grid, which
predicts coefficients that were never sent. It makes no choice, so rounding at either end changes no more than rounding.
"""

import functools
from typing import NamedTuple

import keras
import numpy as np
import tensorflow as tf

from tf_edn.models.codecs.nr.frame import DELAYS, Frame, Subbands
from tf_edn.models.codecs.nr.pairs import TINY
from tf_edn.ops.algebra import size
from tf_edn.ops.ranking import divide

OPENINGS, SPATIAL, DELAY_VECTORS, PHASES = 16, 128, 8, 8
PASS_STAGES = (2, 2, 2, 2, 2, 3, 3, 4, 4, 5, 6, 6, 8, 8, 10, 11)
FIRST_STAGES = np.cumsum([0, *PASS_STAGES], dtype=np.int32)
STAGES, STAGE_BITS = sum(PASS_STAGES), (SPATIAL * DELAY_VECTORS * PHASES - 1).bit_length()

# The tables are stored this much smaller than they are used, so that an optimizer moves them faster.
_TABLE_SCALE = 12.0
# Powers are scaled so that their logarithms lie around zero.
_POWER_SCALE, _POWER_FLOOR = 90.0, 0.015
_CORRECTION_SCALE = 0.3
# Keeps the grid finite for bit strings that no encoder would write.
_LARGEST_LOG = 12.0
_FILTERS = 3


class Setting(NamedTuple):
    """What the network knows beside the grid."""

    subbands: Subbands
    weights: tf.Tensor  # [reports or 1, L]: how much each layer counts: 1 for the first, and 0 beyond the rank


class Outlook(NamedTuple):
    grid: tf.Tensor  # [reports, 2D, J], corrected by what it says of itself
    memory: tf.Tensor  # [reports, D * beams, units]: the network's last hidden values
    shape: tf.Tensor  # [reports, D, J]
    cost: tf.Tensor  # [reports, D, J]


class Codec(keras.layers.Layer):
    def __init__(self, frame: Frame, units: int, rng: np.random.Generator) -> None:
        super().__init__()
        self.frame, self.units = frame, units
        channels, looks = frame.channels, len(PASS_STAGES) + 1
        outputs = (2 + _FILTERS) * channels

        def weight(values: np.ndarray) -> keras.Variable:
            return self.add_weight(shape=values.shape, initializer=lambda shape, dtype: tf.constant(values, dtype))

        def kernel(inputs: int, outputs: int, gain: float) -> keras.Variable:
            return weight(rng.normal(0, gain / inputs**0.5, (inputs, outputs)))

        self.openings = weight(_first_openings(frame, rng))
        self.spatial = weight(_dense_to_sparse((looks - 1, SPATIAL), frame.length, rng))
        self.delays = weight(_dense_to_sparse((STAGES, DELAY_VECTORS), DELAYS, rng))
        self.log_sizes = weight(np.zeros((looks - 1, SPATIAL)))

        delay = np.abs(np.arange(DELAYS)[:, None] - np.arange(DELAYS))
        self.delay_blur = weight(-np.log1p(delay**1.5) - 1.5 * (delay == 0))
        self.beam_blur = weight(-np.log1p(frame.beam_distance**2) - 1.5 * (frame.beam_distance == 0))
        falling = -np.log1p(delay[DELAYS // 2, :, None] ** 1.5) - np.log1p(frame.beam_distance[0] ** 2)
        self.prior = weight(np.repeat(falling.reshape(-1, 1) * [0.5, 0], channels, axis=1))
        self.places = weight(np.zeros((DELAYS * frame.beams, units)))
        self.read = kernel(4 * channels, units, 0.25)
        self.recall = kernel(units, units, 0.5)
        self.mix = kernel(units, units, 1.0)
        self.write = kernel(units, outputs, 0.1)
        # Each look's own: a change to `write`, and biases from the mean over the places and from the setting.
        self.own_write = weight(np.zeros((looks, units, outputs)))
        overall = np.zeros((looks, units + frame.layers + 2, units + outputs))
        overall[:, :units, :units] = rng.normal(0, 0.3 / units**0.5, (units, units))
        overall[:, units, units + channels : units + 2 * channels] = 1.4 + 0.9 * np.log1p(1.5 * FIRST_STAGES[:, None])
        self.overall = weight(overall)
        # They start as shifts: a path between two delays leaks into its neighbours.
        self.filters = weight(np.stack([np.eye(DELAYS, k=shift) for shift in (1, -1)]))
        self.built = True

    def open(self, opening: tf.Tensor, setting: Setting) -> tuple[tf.Tensor, tf.Tensor]:
        """The grid and the memory before any stage: the int32 `opening` [reports] in every subband."""
        columns = tf.gather(self.openings, opening) * setting.weights[:, None]
        at_zero = np.kron(np.eye(2), np.eye(DELAYS)[:, DELAYS // 2, None]).astype(np.float32)
        grid = tf.matmul(at_zero, tf.reshape(columns, [-1, 2, self.frame.length]))
        return grid, tf.zeros([size(opening, 0), *self.places.shape])

    def look(self, depth: int | tf.Tensor, grid: tf.Tensor, memory: tf.Tensor, setting: Setting) -> Outlook:
        """The network's view after `depth` passes. Its grid is also the last word on a report that ends there."""
        frame, units = self.frame, self.units
        places = self.places.shape[0]

        # Each layer is one flat product added to a whole matrix, which onnxruntime runs as one operator.
        def dense(values: tf.Tensor, kernel: tf.Tensor, bias: tf.Tensor) -> tf.Tensor:
            if bias.shape.rank == 3:
                bias = tf.reshape(tf.broadcast_to(bias, [size(grid, 0), places, bias.shape[2]]), [-1, bias.shape[2]])
            return tf.matmul(values, kernel) + bias

        hidden = dense(self._log_powers(grid), self.read, self.places[None])
        hidden = tf.nn.relu(dense(tf.reshape(memory, [-1, units]), self.recall, hidden))
        mean = tf.matmul(np.full((1, places), 1 / places, np.float32), tf.reshape(hidden, [-1, places, units]))
        known = tf.concat([setting.weights, tf.tile(setting.subbands.figures, [size(setting.weights, 0), 1])], axis=1)
        bias = tf.matmul(mean, tf.gather(self.overall[:, :units], depth))
        bias += tf.matmul(known[:, None], tf.gather(self.overall[:, units:], depth))
        memory_bias, output_bias = tf.split(bias, [units, -1], axis=2)
        memory = tf.nn.relu(dense(hidden, self.mix, memory_bias))
        outputs = dense(memory, tf.gather(self.write + self.own_write, depth), output_bias)
        log_shape, log_cost, *gates = tf.split(outputs, 2 + _FILTERS, axis=1)
        log_shape, log_cost = (
            tf.reshape(part, [-1, DELAYS, frame.length]) + tf.reshape(prior, [DELAYS, frame.length])
            for part, prior in zip((log_shape, log_cost), tf.split(self.prior, 2, axis=1), strict=True)
        )
        allowed = setting.subbands.delays * tf.tile(setting.weights, [1, frame.length // frame.layers])[:, None]
        shape = tf.exp(tf.minimum(log_shape, _LARGEST_LOG)) * allowed
        # The network gives cost / shape², so that a step on the shape leaves the atoms' sizes alone.
        cost = tf.exp(tf.minimum(log_cost, _LARGEST_LOG)) * shape * shape

        planes = tf.reshape(grid, [-1, 2, DELAYS, frame.length])
        neighbours = [planes, *(tf.matmul(self.filters[at], planes) for at in range(_FILTERS - 1))]
        gates = [tf.reshape(gate, [-1, 1, DELAYS, frame.length]) for gate in gates]
        change = functools.reduce(tf.add, map(tf.multiply, gates, neighbours))
        grid += tf.reshape(change * (_CORRECTION_SCALE * setting.subbands.delays), [-1, 2 * DELAYS, frame.length])
        return Outlook(grid, tf.reshape(memory, [-1, places, units]), shape, cost)

    def _log_powers(self, grid: tf.Tensor) -> tf.Tensor:
        """Of each entry, and of its blurs over delays, beams and both: [reports * D * beams, 4 * channels]."""
        frame = self.frame
        power = _POWER_SCALE * tf.add(*tf.split(grid * grid, 2, axis=1))
        along_beams = tf.exp(self.beam_blur)[:, None, :, None] * np.eye(frame.channels, dtype=np.float32)[:, None]
        along_beams = tf.reshape(along_beams, [frame.length, frame.length])
        wide = tf.reshape(tf.matmul(tf.reshape(power, [-1, frame.length]), along_beams), [-1, DELAYS, frame.length])
        powers = [power, wide, *(tf.matmul(tf.exp(self.delay_blur), each) for each in (power, wide))]
        return tf.math.log(
            tf.concat([tf.reshape(each, [-1, frame.channels]) for each in powers], axis=1) + _POWER_FLOOR
        )

    def spatial_vectors(self) -> tf.Tensor:
        """[passes, SPATIAL, 2, J]."""
        return _TABLE_SCALE * self.spatial

    def delay_vectors(self) -> tf.Tensor:
        """[stages, DELAY_VECTORS, 2, D]."""
        return _TABLE_SCALE * self.delays

    def add(
        self, depth: int | tf.Tensor, outlook: Outlook, fields: tf.Tensor, sent: tf.Tensor | None = None
    ) -> tf.Tensor:
        """The grid after pass `depth`, whose stages have the int32 `fields` [reports, stages] where `sent` is 1."""
        stages = fields.shape[1]
        atom, phase = divide(fields, PHASES)
        vector, delay = divide(atom, DELAY_VECTORS)
        stage = tf.minimum(tf.gather(FIRST_STAGES, depth) + np.arange(stages, dtype=np.int32), STAGES - 1)
        spatial = _TABLE_SCALE * tf.gather(tf.gather(self.spatial, depth), vector)
        delays = tf.gather(tf.reshape(self.delay_vectors(), [-1, 2, DELAYS]), stage * DELAY_VECTORS + delay)
        energy = tf.reduce_sum(tf.matmul(moduli(delays), outlook.cost) * moduli(spatial), axis=2)
        scale = tf.exp(tf.gather(tf.gather(self.log_sizes, depth), vector)) * tf.math.rsqrt(energy + TINY)
        added = outer_sum(scale if sent is None else scale * sent, phase, delays, spatial)
        return outlook.grid + added * tf.concat([outlook.shape, outlook.shape], axis=1)

    def decode(self, opening: tf.Tensor, fields: tf.Tensor, stages: tf.Tensor, setting: Setting) -> Outlook:
        """The last look at reports whose first `stages` [reports, 1] of the `fields` [reports, STAGES] were sent."""
        longest = np.arange(max(PASS_STAGES), dtype=np.int32)

        def one_pass(depth: tf.Tensor, *state: tf.Tensor) -> tuple[tf.Tensor, ...]:
            first, before = tf.gather(FIRST_STAGES, depth), Outlook(*state)
            sent = tf.cast(first + longest < tf.minimum(stages, tf.gather(FIRST_STAGES, depth + 1)), tf.float32)
            grid = self.add(depth, before, tf.gather(fields, tf.minimum(first + longest, STAGES - 1), axis=1), sent)
            after = self.look(depth + 1, grid, before.memory, setting)
            if fields.shape[0] != 1:  # some may have ended
                after = Outlook(
                    *(old + sent[:, :1, None] * (new - old) for new, old in zip(after, before, strict=True))
                )
            return depth + 1, *(tf.ensure_shape(new, old.shape) for new, old in zip(after, before, strict=True))

        start, most = self.look(0, *self.open(opening, setting), setting), tf.reduce_max(stages)
        return Outlook(*tf.while_loop(lambda at, *_: tf.gather(FIRST_STAGES, at) < most, one_pass, (0, *start))[1:])


def stages_sent(widths: tf.Tensor, keepdims: bool = False) -> tf.Tensor:
    """How many of the stages of int32 `widths` [..., STAGES] have the bits for a phase, and so add to the grid."""
    return tf.reduce_sum(tf.cast(widths >= (PHASES - 1).bit_length(), tf.int32), axis=-1, keepdims=keepdims)


def moduli(vectors: tf.Tensor) -> tf.Tensor:
    """|entry|² [..., length] of complex `vectors` [..., 2, length]."""
    return tf.reduce_sum(vectors * vectors, axis=-2)


_ANGLES = 2 * np.pi * np.arange(PHASES) / PHASES
PHASORS = np.stack([np.cos(_ANGLES), np.sin(_ANGLES)]).astype(np.float32)
# For each phase, and the real and then the imaginary part of a: the two parts of q b, from those of b.
TURNS = np.einsum("pq,pij->qij", PHASORS, [[[1, 0], [0, 1], [0, -1], [1, 0]], [[0, -1], [1, 0], [-1, 0], [0, -1]]])
TURNS = TURNS.astype(np.float32)


def outer_sum(scale: tf.Tensor, phase: tf.Tensor, delays: tf.Tensor, spatial: tf.Tensor) -> tf.Tensor:
    """Σ scale q b aᵀ as a grid, for `scale` and int32 `phase` [reports, stages], b [.., 2, D] and a [.., 2, J]."""
    _, stages, _, length = spatial.shape
    turns = tf.gather(TURNS, phase) * scale[..., None, None]
    factors = tf.reshape(tf.matmul(turns, delays), [-1, 2 * stages, 2 * DELAYS])
    return tf.matmul(factors, tf.reshape(spatial, [-1, 2 * stages, length]), transpose_a=True)


def _dense_to_sparse(counts: tuple[int, int], length: int, rng: np.random.Generator) -> np.ndarray:
    """Random complex vectors [*counts, 2, length]. Sparse ones find new paths, and dense ones refine many at once."""
    unevenness = 1.5 * rng.random((*counts, 1, 1))
    vectors = rng.normal(size=(*counts, 2, length)) * np.exp(unevenness * rng.normal(size=(*counts, 1, length)))
    return vectors * np.sqrt(length) / np.linalg.norm(vectors, axis=(2, 3), keepdims=True) / _TABLE_SCALE


def _first_openings(frame: Frame, rng: np.random.Generator) -> np.ndarray:
    """[OPENINGS, 2N, L]: the broadside beam in some polarisation, and a weaker layer in the one orthogonal to it."""
    polarisations = frame.shape[0]
    columns = 0.02 * rng.normal(size=(OPENINGS, frame.beams, polarisations, frame.layers, 2)) @ [1, 1j]
    # A spiral covers the Poincaré sphere evenly.
    half = np.arccos(1 - (2 * np.arange(OPENINGS) + 1) / OPENINGS) / 2
    first = np.stack([np.cos(half), np.sin(half) * np.exp(1j * np.pi * (3 - 5**0.5) * np.arange(OPENINGS))], axis=1)
    columns[:, 0, :, :2] = np.stack([first, 0.5 * first[:, ::-1].conj() * [-1, 1]], axis=2)[:, :polarisations]
    columns = columns.reshape(OPENINGS, -1, frame.layers)
    return np.concatenate([columns.real, columns.imag], axis=1)
