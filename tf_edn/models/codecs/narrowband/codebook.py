"""The weights that both ends of the link share for one size of layer, and the entries that a report names.

A layer's direction is anchor ⊙ (1/√N + Σ_t s_t q_t d_t). The anchor is a vector of phases that turns the
strongest beam to broadside, so that the stages need only describe what lies around it. Stage t adds an
atom d_t times a coefficient q_t. Each coefficient also sets the scale of the stages after it,
s_(t+1) = s_t·exp(step), so that one codebook fits channels with few paths and with many.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import keras
import numpy as np
import tensorflow as tf

from tf_edn.config.structured import MAX_LAYERS, Codec
from tf_edn.ops.algebra import join, multiply_parts, size, split, squared_norm

_BITS_PER_LEVEL_BIT = 22
_AMPLE_LEVEL_BITS = 5
_SMALLEST_STAGE = 4
_LARGEST_STAGE = 14
_EARLY_STAGES = 2
_SMALLEST_LAYER = 12
_COEFFICIENT_SHARE = 0.4


@dataclass(frozen=True)
class LayerFields:
    """The width of each field of one layer."""

    level: int
    anchor: int
    atoms: tuple[int, ...]
    coefficients: tuple[int, ...]

    @property
    def stages(self) -> int:
        return len(self.atoms)

    def widths(self, stages: int) -> tuple[int, ...]:
        """The widths in the order sent, with empty fields up to `stages`."""
        empty = (0,) * (stages - self.stages)
        return (self.level, self.anchor, *self.atoms, *empty, *self.coefficients, *empty)


def layer_fields(bits: int, codec: Codec) -> LayerFields:
    """Fields of exactly `bits`."""
    level = max(codec.min_level_bits, min(1 + bits // _BITS_PER_LEVEL_BIT, _AMPLE_LEVEL_BITS))
    anchor = min(codec.anchor_bits, bits - level)
    rest = bits - level - anchor
    if rest < _SMALLEST_STAGE:
        return LayerFields(level, anchor + rest, (), ())
    sizes = _stage_sizes(rest, codec)
    coefficients = [round(_COEFFICIENT_SHARE * size) for size in sizes]
    return LayerFields(
        level, anchor, tuple(size - c for size, c in zip(sizes, coefficients, strict=True)), (*coefficients,)
    )


def _stage_sizes(bits: int, codec: Codec) -> list[int]:
    """The number of stages whose wanted sizes come nearest to `bits`, with the difference spread over them."""
    wanted = [codec.stage_bits] * _EARLY_STAGES + [codec.late_stage_bits] * (bits // codec.late_stage_bits + 1)
    counts = range(math.ceil(bits / _LARGEST_STAGE), len(wanted) + 1)
    sizes = wanted[: min(counts, key=lambda count: abs(sum(wanted[:count]) - bits))]
    while sum(sizes) < bits:
        sizes[sizes.index(min(sizes))] += 1
    while sum(sizes) > bits:
        sizes[sizes.index(max(sizes))] -= 1
    return sorted(sizes, reverse=True)


def layer_choices(bits: int, user_antennas: int, ports: int, codec: Codec) -> range:
    """The numbers of layers that a report of `bits` may be split into."""
    most = max(1, min(user_antennas, ports, MAX_LAYERS, bits // _SMALLEST_LAYER))
    if codec.layers is None:
        return range(1, most + 1)
    return range(min(codec.layers, most), min(codec.layers, most) + 1)


class Stage(NamedTuple):
    atoms: tf.Tensor  # [atoms, 2N], of unit norm
    coefficients: tf.Tensor  # [coefficients, 3]: the real part, the imaginary part and the step


class Codebook(keras.layers.Layer):
    def __init__(self, fields: LayerFields, ports: int, hidden: int, level_error_weight: float = 1.0) -> None:
        super().__init__()
        self.fields = fields
        self.atom_counts = tuple(2**bits for bits in fields.atoms)
        self.coefficient_counts = tuple(2**bits for bits in fields.coefficients)
        self.phases = self.add_weight(shape=(2**fields.anchor, ports), initializer="random_normal")
        self.atoms = self.add_weight(shape=(sum(self.atom_counts), 2 * ports), initializer="random_normal")
        self.coefficients = self.add_weight(shape=(sum(self.coefficient_counts), 3), initializer="random_normal")
        # The logarithms of a layer's power along its coded direction, and of the rest relative to that.
        self.levels = self.add_weight(shape=(2**fields.level, 2), initializer="zeros", trainable=False)
        self.level_weights = np.array([1, level_error_weight], np.float32)
        self.level_embedding = self.add_weight(shape=(2**fields.level, hidden), initializer="zeros")
        self.built = True

    def anchors(self) -> tf.Tensor:
        """[anchors, 2N], with entries of unit modulus."""
        return join(tf.cos(self.phases), tf.sin(self.phases))

    def unit_atoms(self) -> tf.Tensor:
        """Every stage's atoms in turn, [atoms, 2N]."""
        return tf.math.l2_normalize(self.atoms, axis=-1)

    def stages(self) -> list[Stage]:
        if not self.fields.stages:
            return []
        atoms = tf.split(self.unit_atoms(), list(self.atom_counts))
        return list(map(Stage, atoms, tf.split(self.coefficients, list(self.coefficient_counts))))


def broadside(ports: int) -> np.ndarray:
    """The unit vector [2N] that an anchor stands for in its own frame."""
    return np.repeat(np.array([ports**-0.5, 0], np.float32), ports)


class Code(NamedTuple):
    """Each of the KL streams is one layer of one user."""

    sent: tf.Tensor  # [batch, K, L]: 0 for a layer that the report does not hold
    level: tf.Tensor  # [batch, KL, 2]: see Codebook.levels
    embedding: tf.Tensor  # [batch, KL, hidden]
    anchor: tf.Tensor  # [batch, KL, 2N]
    atoms: tf.Tensor  # [batch, KL, stages, 2N]
    coefficients: tf.Tensor  # [batch, KL, 2, stages]: the real and imaginary parts of s_t q_t
    beams: tf.Tensor  # [2N, 2N]: takes rows from beamspace to the aperture


def look_up(
    indices: tf.Tensor, budget: tf.Tensor, codebooks: Sequence[Codebook], layers: Sequence[int], beams: tf.Tensor
) -> Code:
    """The code of `indices` [batch, K, fields] at `budget` [batch, K], a position in `codebooks` and `layers`."""
    stages = padded_stages(codebooks)
    rows = indices + tf.gather(_first_rows(codebooks, layers), budget)
    rows = tf.reshape(rows, [-1, size(indices, 1) * max(layers), 2 + 2 * stages])
    level, anchor, atoms, coefficients = tf.split(rows, [1, 1, stages, stages], axis=2)
    level, anchor = tf.squeeze(level, 2), tf.squeeze(anchor, 2)

    # Row 0 of the stages' tables is what an empty field names: a coefficient of zero.
    atom_table = tf.pad(tf.concat([book.unit_atoms() for book in codebooks], axis=0), [[1, 0], [0, 0]])
    coefficient_table = tf.pad(tf.concat([book.coefficients for book in codebooks], axis=0), [[1, 0], [0, 0]])
    values, steps = tf.split(tf.linalg.matrix_transpose(tf.gather(coefficient_table, coefficients)), [2, 1], axis=2)
    earlier = np.triu(np.ones((stages, stages), np.float32), 1)
    return Code(
        sent=tf.gather(np.float32(np.arange(max(layers)) < np.array(layers)[:, None]), budget),
        level=tf.gather(tf.concat([book.levels for book in codebooks], axis=0), level),
        embedding=tf.gather(tf.concat([book.level_embedding for book in codebooks], axis=0), level),
        anchor=tf.gather(tf.concat([book.anchors() for book in codebooks], axis=0), anchor),
        atoms=tf.gather(atom_table, atoms),
        coefficients=values * tf.exp(tf.matmul(steps, earlier)),
        beams=beams,
    )


def direction(code: Code, coefficients: tf.Tensor) -> tf.Tensor:
    """Each stream's unit direction on the aperture, [batch, KL, 2N], with these `coefficients` in place of its own."""
    length = code.anchor.shape[-1]
    products = tf.reshape(tf.matmul(coefficients, code.atoms), [-1, size(code.anchor, 1), 2 * length])
    real_real, real_imaginary, imaginary_real, imaginary_imaginary = tf.split(products, 4, axis=2)
    real, imaginary = real_real - imaginary_imaginary + (length // 2) ** -0.5, real_imaginary + imaginary_real
    total = multiply_parts(real, imaginary, *split(code.anchor))
    return total * tf.math.rsqrt(squared_norm(total, keepdims=True) + 1e-12)


def padded_stages(codebooks: Sequence[Codebook]) -> int:
    """How many stages every layer has fields for."""
    return max(1, *(book.fields.stages for book in codebooks))


def _first_rows(codebooks: Sequence[Codebook], layers: Sequence[int]) -> np.ndarray:
    """For each budget and field, the row of the joined tables at which its entries start: [budgets, fields]."""
    stages = padded_stages(codebooks)
    starts = np.zeros((len(codebooks), 2 + 2 * stages), np.int32)
    kinds = np.repeat(range(4), [1, 1, stages, stages])
    next_row = [0, 0, 1, 1]
    for budget, book in enumerate(codebooks):
        for field, (kind, bits) in enumerate(zip(kinds, book.fields.widths(stages), strict=True)):
            if bits:
                starts[budget, field] = next_row[kind]
                next_row[kind] += 2**bits
    return np.tile(starts, max(layers))
