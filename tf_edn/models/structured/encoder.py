"""The structured encoder: each of a user's strongest layers as a level and a direction from a learned codebook."""

from functools import partial

import numpy as np
import tensorflow as tf

from tf_edn.channels.drops import ChannelSource
from tf_edn.config.schema import Config
from tf_edn.feedback.layout import FixedLayout
from tf_edn.models.parts import Batch, Encoder
from tf_edn.models.structured.aperture import aperture_shape, ramps
from tf_edn.models.structured.code import Code, look_up, padded_stages
from tf_edn.models.structured.codebook import Codebook
from tf_edn.models.structured.link import arriving_reports
from tf_edn.models.structured.plan import layer_choices, plan_layer
from tf_edn.models.structured.preparation import adapt_encoder, prepare_encoder
from tf_edn.models.structured.quantiser import quantise_layers
from tf_edn.models.structured.search import plan_search
from tf_edn.models.structured.singular import strongest_layers
from tf_edn.ops.algebra import embed, pack


class StructuredEncoder(Encoder):
    def __init__(self, config: Config) -> None:
        super().__init__(name="encoder")
        self.settings = config
        system, codec = config.system, config.structured.codec
        self.budgets = config.feedback.budgets
        self.choices = [layer_choices(bits, system.user_antennas, system.ports, codec) for bits in self.budgets]
        # One codebook for each way to split a budget, so that no weight's shape depends on the data.
        sizes = (system.ports, config.structured.hidden, codec.level_error_weight)
        self.candidates = [
            [Codebook(plan_layer(bits // count, codec), *sizes) for count in counts]
            for bits, counts in zip(self.budgets, self.choices, strict=True)
        ]
        self.chosen = self.add_weight(shape=(len(self.budgets),), initializer="zeros", trainable=False)
        self.beams = self.add_weight(shape=(system.ports, 2 * system.ports), initializer="zeros", trainable=False)
        self.beams.assign(pack(ramps(aperture_shape(system) or (system.ports,))))

    def selection(self) -> tuple[list[Codebook], list[int]]:
        """Each budget's codebook and number of layers. A traced graph keeps what this was at the time."""
        with tf.init_scope():
            chosen = self.chosen.numpy().astype(int)
        codebooks = [books[at] for books, at in zip(self.candidates, chosen, strict=True)]
        return codebooks, [counts[at] for counts, at in zip(self.choices, chosen, strict=True)]

    def layout(self) -> FixedLayout:
        codebooks, layers = self.selection()
        fields = []
        for bits, book, count in zip(self.budgets, codebooks, layers, strict=True):
            one = book.plan.fields(padded_stages(codebooks))
            spare = (bits % count,) * (max(layers) > 1)
            fields.append(one * count + (0,) * len(one) * (max(layers) - count) + spare)
        default = self.settings.feedback.default_budget
        return FixedLayout(tuple(fields), self.budgets.index(default or max(self.budgets)))

    def quantise(self, estimate: tf.Tensor, budget: int, width: int | None = None) -> tf.Tensor:
        codebooks, layers = self.selection()
        width = width or self.settings.structured.codec.search_width
        indices = self.search(estimate, codebooks[budget], layers[budget], padded_stages(codebooks), width)
        empty = len(self.layout().fields[budget]) - indices.shape[1]
        return tf.pad(indices, [[0, 0], [0, empty]]) if empty else indices

    def dequantise(self, indices: tf.Tensor, budget: tf.Tensor) -> Code:
        codebooks, layers = self.selection()
        if max(layers) > 1:
            indices = indices[..., :-1]  # the bits that do not divide among the layers
        return look_up(indices, budget, codebooks, layers, self.to_aperture())

    def draw_link(self, batch: Batch) -> tuple[tf.Tensor, tf.Tensor]:
        quantise = partial(self.quantise, width=self.settings.structured.codec.training_width)
        return arriving_reports(batch, quantise, self.layout(), self.settings.feedback)

    def call(self, batch: Batch, link: tuple[tf.Tensor, tf.Tensor]) -> Code:
        """The search's choices pass straight through, and the gradient reaches the entries that they name."""
        return self.dequantise(*link)

    def prepare(self, source: ChannelSource, rng: np.random.Generator) -> None:
        prepare_encoder(self, source, rng)

    def adapt(self, source: ChannelSource, rng: np.random.Generator) -> None:
        adapt_encoder(self, source, rng)

    def search(self, estimate: tf.Tensor, codebook: Codebook, count: int, stages: int, width: int) -> tf.Tensor:
        """The fields of the `count` strongest layers of `estimate` [batch, M, 2N]."""
        layers = strongest_layers(tf.convert_to_tensor(estimate), count)
        to_aperture = self.to_aperture() if self.settings.system.hybrid else None
        widths = plan_search(width, codebook.plan.stages, self.settings.structured.codec.taper)
        return quantise_layers(layers, codebook, stages, widths, to_aperture)

    def to_aperture(self) -> tf.Tensor:
        """[2N, 2N]: takes rows from beamspace to the aperture."""
        return embed(tf.convert_to_tensor(self.beams))
