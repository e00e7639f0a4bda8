"""The network that looks at a grid, and tells where its missing power is likely to lie.

It is smooth in the grid and makes no choice, so rounding at either end of the link changes no more than rounding.
Its features come before the places, S * beams of them, because runtimes add a bias fastest along a long last axis.
"""

from typing import NamedTuple

import keras
import numpy as np
import tensorflow as tf

from tf_edn.models.codecs.wideband.frame import Frame
from tf_edn.ops.products import swap_rows

# The second layer's atoms shrink with its weight, but never vanish.
WEIGHT_FLOOR = 0.03
# Powers are scaled so that their logarithms lie around zero.
_POWER_SCALE, _POWER_FLOOR = 7.0, 0.015
_CORRECTION_SCALE = 0.3
# Keeps the grid finite for bit strings that no encoder would write.
_LARGEST_LOG = 12.0
# What the network writes for each entry: its shape, its cost, and a gate for each of three filters.
_GATES, _OUTPUTS = 3, 5


class State(NamedTuple):
    grid: tf.Tensor  # [users, 2S, L * N]
    memory: tf.Tensor | None  # [users, units, S * beams]: the network's last hidden values


class Outlook(NamedTuple):
    state: State  # with the grid corrected by what it says of itself
    shape: tf.Tensor  # [users, S, L * N]: multiplies each atom, entry by entry
    cost: tf.Tensor  # [users, S, L * N]: an atom is scaled so that Σ cost |entry|² is 1 before it is shaped


class Context(keras.layers.Layer):
    """The weights that all passes share. One small network reads each beam and delay, and the power around it."""

    def __init__(self, frame: Frame, units: int, rng: np.random.Generator) -> None:
        super().__init__()
        self.frame = frame
        delays, beams = frame.delay_distance, frame.beam_distance
        self.delay_blur = weight_of(self, -np.log1p(delays**1.5) - 1.5 * (delays == 0))
        self.beam_blur = weight_of(self, -np.log1p(beams**2) - 1.5 * (beams == 0))
        falling = np.tile(-np.log1p(delays[:1].T ** 1.5) - np.log1p(beams[0] ** 2), frame.channels)
        self.prior = weight_of(self, np.stack([falling / 2, 0 * falling]))
        self.places = self.add_weight(shape=(units, frame.subbands * frame.beams), initializer="zeros")
        self.read = weight_of(self, _kernel(units, 4 * frame.channels, 0.25, rng))
        self.recall = weight_of(self, _kernel(units, units, 0.5, rng))
        self.mix = weight_of(self, _kernel(units, units, 1.0, rng))
        # Filters along the delays, which start as shifts: a path between two delays leaks into its neighbours.
        shifts = [np.kron(np.eye(2), np.roll(np.eye(frame.subbands), step, 0)) for step in (0, 1, -1)]
        self.filters = weight_of(self, np.concatenate(shifts, axis=1))
        self.built = True

    def powers(self, grid: tf.Tensor) -> tf.Tensor:
        """The logarithms of each entry's power, and of three blurs of it: [users, 4 * channels, S * beams]."""
        frame = self.frame
        along_delays = tf.concat([np.eye(frame.subbands, dtype=np.float32), tf.exp(self.delay_blur)], axis=0)
        along_beams = tf.concat([np.eye(frame.beams, dtype=np.float32), tf.exp(self.beam_blur)], axis=1)
        power = tf.matmul(_POWER_SCALE * along_delays, tf.add(*tf.split(grid * grid, 2, axis=1))) + _POWER_FLOOR
        power = tf.matmul(tf.reshape(power, [-1, frame.beams]), along_beams)
        power = swap_rows(power, frame.subbands, 2 * frame.channels, frame.beams)
        return tf.math.log(tf.reshape(power, [-1, 4 * frame.channels, frame.subbands * frame.beams]))


class Head(keras.layers.Layer):
    """One pass's own weights. `stages` came before it, and so its atoms start smaller."""

    def __init__(self, frame: Frame, units: int, stages: int, rng: np.random.Generator) -> None:
        super().__init__()
        channels = frame.channels
        self.write = weight_of(self, _kernel(_OUTPUTS * channels, units, 0.1, rng))
        # From the mean over the places, a one and the weight, to a bias for the memory and one for the outputs.
        overall = np.zeros((units + 2, units + _OUTPUTS * channels))
        overall[:units, :units] = _kernel(units, units, 0.3, rng)
        log_size = -0.7 - 0.45 * np.log1p(1.5 * stages)
        overall[units, units + channels : units + 2 * channels] = -2 * log_size - np.log(frame.subbands)
        self.overall = weight_of(self, overall)
        self.built = True

    def look(self, context: Context, state: State, second_weight: tf.Tensor) -> Outlook:
        """`second_weight` is [users or 1, 1, 1]."""
        frame, units = context.frame, context.mix.shape[0]
        subbands, length = frame.subbands, frame.layers * frame.ports
        inputs, kernel = context.powers(state.grid), tf.convert_to_tensor(context.read)
        if state.memory is not None:
            inputs, kernel = tf.concat([inputs, state.memory], axis=1), tf.concat([kernel, context.recall], axis=1)
        hidden = tf.nn.relu(tf.matmul(kernel, inputs) + context.places)

        # The weights hold ln(cost / shape²), so that a step on the shape leaves the atoms' sizes alone.
        tie = np.eye(units + _OUTPUTS * frame.channels, dtype=np.float32)
        shapes = units + np.arange(frame.channels)
        tie[shapes, shapes + frame.channels] = 2
        overall, write = tf.matmul(self.overall, tie), tf.matmul(tie[units:, units:].T, self.write)
        prior = tf.concat([context.prior[0], 2 * context.prior[0] + context.prior[1]], axis=0)
        # The second layer's shape starts in proportion to its weight.
        second, second_weight = tie[shapes[frame.shape[0] :]].sum(0), second_weight[:, 0]
        bias = overall[units] + second_weight * overall[units + 1] + tf.math.log(second_weight + WEIGHT_FLOOR) * second
        bias += tf.matmul(tf.reduce_mean(hidden, axis=2), overall[:units])
        memory_bias, output_bias = tf.split(tf.expand_dims(bias, 2), [units, _OUTPUTS * frame.channels], axis=1)
        memory = tf.nn.relu(tf.matmul(context.mix, hidden) + memory_bias)

        outputs = swap_rows(tf.matmul(write, memory) + output_bias, frame.channels, subbands, frame.beams)
        outputs = tf.reshape(outputs, [-1, _OUTPUTS * subbands, length])
        logs, gates = tf.split(outputs, [2 * subbands, _GATES * subbands], axis=1)
        shape, cost = tf.split(tf.exp(tf.minimum(logs + prior, _LARGEST_LOG)), 2, axis=1)
        gates = tf.reshape(gates, [-1, _GATES, 1, subbands * length])
        gated = tf.reshape(
            gates * tf.reshape(state.grid, [-1, 1, 2, subbands * length]), [-1, 2 * _GATES * subbands, length]
        )
        return Outlook(State(state.grid + tf.matmul(_CORRECTION_SCALE * context.filters, gated), memory), shape, cost)


def weight_of(layer: keras.layers.Layer, values: np.ndarray) -> keras.Variable:
    weight = layer.add_weight(shape=values.shape, initializer="zeros")
    weight.assign(values)
    return weight


def _kernel(outputs: int, inputs: int, gain: float, rng: np.random.Generator) -> np.ndarray:
    return rng.normal(0, gain / inputs**0.5, (outputs, inputs))
