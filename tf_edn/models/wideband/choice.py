"""The encoder's choices within one pass: a beam search on the error's second-order model."""

from typing import NamedTuple

import numpy as np
import tensorflow as tf

from tf_edn.models.wideband.alignment import TINY, Aligned
from tf_edn.models.wideband.context import Outlook
from tf_edn.models.wideband.frame import Frame
from tf_edn.models.wideband.products import times, transform
from tf_edn.models.wideband.stages import Pass, moduli, outer_sum
from tf_edn.ops.algebra import size, squared_norm
from tf_edn.ops.ranking import divide, highest, take

# Takes the parts (r) of b and (p, q) of an entry and of a to the parts (o) of b̄ ā times the entry: [r, o, p, q].
_OVERLAP = np.array([[[[1, 0], [0, 1]], [[0, -1], [1, 0]]], [[[0, -1], [1, 0]], [[-1, 0], [0, -1]]]], np.float32)


class Chosen(NamedTuple):
    """The paths that are kept, the best of each user first."""

    origin: tf.Tensor  # int32 [paths]: which of those that entered the pass each continues
    fields: tf.Tensor  # int32 [paths, 3 * stages]
    width: int


def choose(
    stages: Pass, frame: Frame, outlook: Outlook, aligned: Aligned, entering: int, width: int, leaving: int
) -> Chosen:
    """From each user's `entering` paths, keep `width` from stage to stage, and `leaving` after the last."""
    subbands, length = frame.subbands, frame.layers * frame.ports
    spatial, delays = stages.spatial_vectors(), stages.delay_vectors()
    count = spatial.shape[0]
    shape = outlook.shape * aligned.weight[..., None]
    residual = tf.reshape(frame.to_grid(aligned.residual), [-1, 2, subbands, length]) * shape[:, None]
    squared_shape = shape * outlook.shape
    # For every atom of the pass: the scale that the context gives it, and then its energy.
    spread = times(tf.concat([outlook.cost, squared_shape], axis=1), tf.transpose(moduli(spatial)))
    cost, energy = (transform(moduli(delays), part) for part in tf.split(spread, 2, axis=1))
    scale = tf.math.rsqrt(cost + TINY)
    scales, energies = (tf.split(part, stages.delay_counts, axis=1) for part in (scale, energy * scale * scale))
    spatial_parts = tf.reshape(tf.transpose(spatial, [2, 1, 0]), [length, 2 * count])

    error, origin, fields, kept = aligned.error, tf.range(size(aligned.error, 0)), None, entering
    for at, own_delays in enumerate(tf.split(delays, stages.delay_counts)):
        last, atoms = at == len(stages.bits) - 1, own_delays.shape[0] * count
        values = stages.coefficients[at]
        scale, energy = (tf.gather(part[at], origin) if at else part[at] for part in (scales, energies))
        projected = times(tf.reshape(residual, [-1, 2 * subbands, length]), spatial_parts)
        overlap = transform(_overlap_matrix(own_delays), tf.reshape(projected, [-1, 4 * subbands, count]))
        real, imaginary = tf.split(overlap, 2, axis=1)

        # A coefficient q on an atom with overlap c lowers the error by 2 Re(c q̄) - |q|² energy.
        # The shortlist takes q to have the table's mean modulus, and the best phase.
        half_modulus = tf.reduce_mean(tf.sqrt(squared_norm(values))) / 2
        hopes = scale * tf.sqrt(real * real + imaginary * imaginary) - half_modulus * energy
        hopes -= error[..., None] / (4 * half_modulus)
        wanted = leaving if last else width
        shortlist = min(2 * wanted + 1, kept * atoms)
        listed = highest(hopes, kept * atoms, shortlist)[None]
        listed_scale = take(scale, listed)
        terms = [take(real, listed) * listed_scale, take(imaginary, listed) * listed_scale, take(energy, listed)]
        terms = tf.concat([*terms, take(error, divide(listed, atoms)[0])], axis=0)
        factors = tf.concat([2 * values, -squared_norm(values, keepdims=True), -tf.ones_like(values[:, :1])], axis=1)
        merits = tf.matmul(terms, factors, transpose_a=True, transpose_b=True)
        kept = min(wanted, shortlist * values.shape[0])
        best = highest(merits, shortlist * values.shape[0], kept)

        entry, coefficient = divide(best, values.shape[0])
        parent, atom = divide(take(listed, entry), atoms)
        delay, vector = divide(atom, count)
        origin = tf.gather(origin, parent) if at else parent
        named = tf.stack([vector, delay, coefficient], axis=1)
        fields = named if fields is None else tf.concat([tf.gather(fields, parent), named], axis=1)
        if not last:
            error = -take(merits, best[:, None])
            value = tf.gather(values[:, None], coefficient) * take(listed_scale, entry[:, None, None])
            added = outer_sum(value, tf.gather(own_delays[:, None], delay), tf.gather(spatial, vector[:, None]))
            added = tf.reshape(added, [-1, 2, subbands, length]) * tf.gather(squared_shape, origin[:, None])
            residual = tf.gather(residual, parent) - added
    return Chosen(origin, fields, kept)


def _overlap_matrix(delays: tf.Tensor) -> tf.Tensor:
    """[2D, 4S], from `delays` [D, 2, S]: takes a residual's products with the parts of a to those of its overlaps."""
    count, _, subbands = delays.shape
    return tf.reshape(tf.einsum("drs,ropq->odpsq", delays, _OVERLAP), [2 * count, 4 * subbands])
