"""The weights that both ends of the link share, and the layers that a report's fields name."""

import keras
import numpy as np
import tensorflow as tf

from tf_edn.config.schema import Config
from tf_edn.models.codecs.wideband.context import WEIGHT_FLOOR, Context, Head, Outlook, State, weight_of
from tf_edn.models.codecs.wideband.fields import Fields
from tf_edn.models.codecs.wideband.frame import Frame
from tf_edn.models.codecs.wideband.stages import Pass
from tf_edn.ops.algebra import pack


class Codec(keras.layers.Layer):
    """A report opens with an anchor and a guess at broadside. Each pass then looks at the grid, and adds stages."""

    def __init__(self, config: Config) -> None:
        super().__init__()
        settings, rng = config.wideband, np.random.default_rng(config.seed)
        self.frame = frame = Frame(config.system)
        self.layout = layout = Fields.of(config.feedback.budgets, frame.anchor_bits, settings)
        # A drop with no report longer than the default skips the passes after it.
        budgets = config.feedback.budgets
        self.usual_depth = layout.depths[budgets.index(config.feedback.default_budget or max(budgets))]
        self.anchors = frame.anchors(layout.anchor)
        self.openings = weight_of(self, _first_guesses(frame, 2**layout.guess, rng))
        self.context = Context(frame, settings.context_units, rng)
        *earlier, total = np.cumsum([0, *map(len, layout.passes)])
        self.passes = [
            Pass(frame, stages, settings.context_units, count, rng)
            for stages, count in zip(layout.passes, earlier, strict=True)
        ]
        self.closing = Head(frame, settings.context_units, total, rng)
        self.built = True

    def ramps(self, anchor: tf.Tensor, conjugate: bool = False) -> tf.Tensor:
        """The ramps [users, 2N] that int32 `anchor` [users] names, over every polarisation."""
        ramps = tf.gather(pack(self.anchors.conj() if conjugate else self.anchors), anchor)
        ramps = tf.tile(tf.reshape(ramps, [-1, self.frame.beams]), [1, self.frame.shape[0]])
        return tf.reshape(ramps, [-1, 2 * self.frame.ports])

    def row_scales(self, second_weight: tf.Tensor) -> tf.Tensor:
        """[users or 1, 2L, 1]: a first guess's second layer shrinks with its `second_weight` [users or 1, 1, 1]."""
        second = np.tile(np.arange(self.frame.layers, dtype=np.float32), 2)[:, None]
        return 1 - second + second * (second_weight + WEIGHT_FLOOR)

    def open(self, guess: tf.Tensor, second_weight: tf.Tensor) -> State:
        """The state before any stage: one of the first guesses, int32 [users], in every subband."""
        layers = tf.gather(self.openings, guess) * self.row_scales(second_weight)
        layers = tf.reshape(layers, [-1, 1, 2 * self.frame.layers * self.frame.ports])
        return State(self.frame.to_grid(tf.tile(layers, [1, self.frame.subbands, 1])), None)

    def look(self, depth: int, state: State, second_weight: tf.Tensor) -> Outlook:
        """The look after `depth` passes. Its corrected grid is also the last word on a report that ends there."""
        head = self.passes[depth].head if depth < len(self.passes) else self.closing
        return head.look(self.context, state, second_weight)

    def decode(self, fields: tf.Tensor, second_weight: tf.Tensor, budget: tf.Tensor) -> tf.Tensor:
        """The layers [users, S, 2L, N] of int32 `fields` [users, 1 + 3 * stages]: the first guess and then the stages.

        The fields are padded to the longest budget's, and `budget` [users] is each report's position among them.
        """
        depths, usual = self.layout.depths, self.usual_depth
        guess, *stages = tf.split(fields, [1, *(3 * len(each) for each in self.layout.passes)], axis=1)
        depth = tf.gather(np.array(depths, np.int32), budget)

        def go_on(outlook: Outlook, grid: tf.Tensor | None, passes: range) -> tuple[Outlook, tf.Tensor]:
            for at in passes:
                outlook = self.look(at + 1, self.passes[at].add(outlook, stages[at]), second_weight)
                if at + 1 in depths:
                    reached = tf.cast(depth > at, tf.float32)[:, None, None]
                    grid = outlook.state.grid if grid is None else grid + reached * (outlook.state.grid - grid)
            return outlook, grid

        first = self.look(0, self.open(tf.reshape(guess, [-1]), second_weight), second_weight)
        outlook, grid = go_on(first, None, range(usual))
        if usual == len(self.passes):
            return self.frame.to_layers(grid)
        rest = range(usual, len(self.passes))
        longer = tf.cond(tf.reduce_max(depth) > usual, lambda: go_on(outlook, grid, rest)[1], lambda: grid)
        return self.frame.to_layers(longer)


def _first_guesses(frame: Frame, count: int, rng: np.random.Generator) -> np.ndarray:
    """[count, 2L, N]: the broadside beam in some polarisation, and a weaker layer in the one orthogonal to it."""
    polarisations = frame.shape[0]
    layers = 0.02 * rng.normal(size=(count, frame.layers, polarisations, frame.beams, 2)) @ [1, 1j]
    if polarisations == 1:
        layers[:, 0, 0, 0] = 1
    else:
        # A spiral covers the Poincaré sphere evenly.
        half = np.arccos(1 - (2 * np.arange(count) + 1) / count) / 2
        first = np.stack([np.cos(half), np.sin(half) * np.exp(1j * np.pi * (3 - 5**0.5) * np.arange(count))], axis=1)
        layers[:, :, :, 0] = np.stack([first, 0.2 * first[:, ::-1].conj() * [-1, 1]], axis=1)[:, : frame.layers]
    layers = layers.reshape(count, frame.layers, frame.ports)
    return np.concatenate([layers.real, layers.imag], axis=1)
