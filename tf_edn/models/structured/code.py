"""From a report's indices to the codebook entries that they name."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from tf_edn.models.structured.codebook import Codebook
from tf_edn.ops.algebra import multiply_parts, size, split, squared_norm


class Code(NamedTuple):
    """Each of the S = K * L streams is one layer of one user."""

    sent: tf.Tensor  # [batch, K, L]: 0 for a layer that the report does not hold
    level: tf.Tensor  # [batch, S, 2]: see Codebook.levels
    embedding: tf.Tensor  # [batch, S, hidden]
    anchor: tf.Tensor  # [batch, S, 2N]
    atoms: tf.Tensor  # [batch, S, stages, 2N]
    coefficients: tf.Tensor  # [batch, S, 2, stages]: the real and imaginary parts of s_t q_t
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
    """Each stream's unit direction on the aperture, [batch, S, 2N], with these `coefficients` in place of its own."""
    length = code.anchor.shape[-1]
    products = tf.reshape(tf.matmul(coefficients, code.atoms), [-1, size(code.anchor, 1), 2 * length])
    real_real, real_imaginary, imaginary_real, imaginary_imaginary = tf.split(products, 4, axis=2)
    real, imaginary = real_real - imaginary_imaginary + (length // 2) ** -0.5, real_imaginary + imaginary_real
    total = multiply_parts(real, imaginary, *split(code.anchor))
    return total * tf.math.rsqrt(squared_norm(total, keepdims=True) + 1e-12)


def padded_stages(codebooks: Sequence[Codebook]) -> int:
    """How many stages every layer has fields for."""
    return max(1, *(book.plan.stages for book in codebooks))


def _first_rows(codebooks: Sequence[Codebook], layers: Sequence[int]) -> np.ndarray:
    """For each budget and field, the row of the joined tables at which its entries start: [budgets, fields]."""
    stages = padded_stages(codebooks)
    starts = np.zeros((len(codebooks), 2 + 2 * stages), np.int32)
    kinds = np.repeat(range(4), [1, 1, stages, stages])
    next_row = [0, 0, 1, 1]
    for budget, book in enumerate(codebooks):
        for field, (kind, bits) in enumerate(zip(kinds, book.plan.fields(stages), strict=True)):
            if bits:
                starts[budget, field] = next_row[kind]
                next_row[kind] += 2**bits
    return np.tile(starts, max(layers))
