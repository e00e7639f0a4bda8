"""The coordinates of the NR codec: DFT beams around the strongest path, and delays.

`rows` [reports, S, L, 2N] are each subband's layers at the ports. An anchor is the phase ramp that turns a user's
strongest path to broadside. In its frame the same layers are the `columns` [reports, S, 2N, L] of N beams, the real
parts above the imaginary ones. A `grid` [reports, 2D, N L] holds them in D delays, again real above imaginary.

Every band is padded to the 19 subbands that NR allows, and only sets the matrix between delays and subbands.
"""

from typing import NamedTuple

import numpy as np
import scipy.fft
import tensorflow as tf

from tf_edn.band import MOST_NR_SUBBANDS
from tf_edn.models.codecs.aperture import ramps
from tf_edn.ops.algebra import embed, join, multiply, pack, real_matrix, split

SUBBANDS, DELAYS = MOST_NR_SUBBANDS, 13
_OVERSAMPLING_BITS = 2


def padded_edges(edges: tf.Tensor) -> tf.Tensor:
    """A band's int32 `edges`, with the last repeated up to the length that every band has here."""
    return tf.gather(edges, tf.minimum(np.arange(SUBBANDS + 1, dtype=np.int32), tf.size(edges) - 1))


class Subbands(NamedTuple):
    share: tf.Tensor  # [S, 1]: of the band's samples, and 0 for the padding
    from_delays: tf.Tensor  # [2S, 2D]: exp(-2πj s d / S) as a real matrix, with each subband's two parts together
    delays: tf.Tensor  # [D, 1]: 1 for the delays that this many subbands can tell apart
    figures: tf.Tensor  # [1, 2]: the logarithms of the subbands' number and width, about 0 for 52 blocks


def subbands_of(edges: tf.Tensor) -> Subbands:
    """From a band's `padded_edges`."""
    edges = tf.cast(edges, tf.float32)[:, None]
    widths = edges[1:] - edges[:-1]
    used = tf.minimum(widths, 1.0)
    count, delay = tf.reduce_sum(used), np.arange(DELAYS, dtype=np.float32) - DELAYS // 2
    resolved = tf.cast(tf.abs(delay - 0.25) < count / 2, tf.float32)
    angle = (np.arange(SUBBANDS, dtype=np.float32)[:, None] - (count - 1) / 2) * (2 * np.pi / count) * delay
    cosine, sine = tf.cos(angle) * used * resolved, tf.sin(angle) * used * resolved
    matrix = tf.reshape(tf.concat([cosine, sine, -sine, cosine], axis=1), [2 * SUBBANDS, 2 * DELAYS])
    figures = tf.math.log(tf.stack([count / DELAYS, edges[-1, 0] / (4 * count)]))
    return Subbands(widths / edges[-1], matrix, resolved[:, None], figures[None])


class Frame:
    """A panel of `polarisations` x `columns` x `rows` ports, for reports of up to `layers` layers."""

    def __init__(self, polarisations: int, columns: int, rows: int, layers: int) -> None:
        self.shape, self.ports = (polarisations, columns, rows), polarisations * columns * rows
        # Layers are handled in pairs, so an odd last one gets a partner that stays zero.
        self.most_layers, self.layers = layers, layers + layers % 2
        self.channels = polarisations * self.layers
        # Paths leave a panel close to one elevation, where cosines gather their power better than a DFT does.
        vertical = scipy.fft.dct(np.eye(rows), axis=0, norm="ortho")
        centred = np.arange(columns) - (columns - 1) / 2
        horizontal = np.exp(2j * np.pi * np.outer(np.fft.fftfreq(columns), centred)) / np.sqrt(columns)
        self.beams = columns * rows
        self.length = self.beams * self.channels
        # Slants of ±45° become vertical and horizontal, whose gains are independent.
        slants = scipy.fft.dct(np.eye(polarisations), axis=0, norm="ortho")
        basis = np.einsum("ac,br,qp->abqpcr", horizontal, vertical, slants).reshape(-1, self.ports)
        self.basis = real_matrix(basis)  # [2N, 2N]
        self.to_ports = real_matrix(ramps(self.shape))  # [2N, 2N], from the base station's DFT beams

        bits = [(size - 1).bit_length() + _OVERSAMPLING_BITS * (size > 1) for size in (columns, rows)]
        turns = np.stack(np.meshgrid(*[np.arange(2**each) / 2**each for each in bits], indexing="ij"), axis=-1)
        self.places = np.stack(np.unravel_index(np.arange(self.ports), self.shape)[1:])
        self.anchor_bits = sum(bits)
        self.anchors = np.exp(2j * np.pi * turns.reshape(-1, 2) @ self.places)  # complex [anchors, N]

        column, row = np.divmod(np.arange(self.beams), rows)
        gap = np.abs(column[:, None] - column)
        self.beam_distance = np.minimum(gap, columns - gap) + np.abs(row[:, None] - row)

    def anchor_powers(self, rows: tf.Tensor) -> tf.Tensor:
        """[reports, anchors]: the power of `rows` [reports, S, L, 2N] along each anchor, up to a factor."""
        elements = self.ports // self.shape[0]
        one = join(*(tf.reshape(part, [-1, SUBBANDS * self.channels, elements]) for part in split(rows)))
        covariance = tf.reshape(tf.matmul(one, one, transpose_a=True), [-1, 4 * elements**2])
        # An anchor's power depends on the covariance only through the sums along its diagonals.
        place = np.stack(np.unravel_index(np.arange(elements), self.shape[1:]), axis=1)
        _, first, lag = np.unique(
            (place[:, None] - place).reshape(-1, 2), axis=0, return_index=True, return_inverse=True
        )
        diagonals = np.eye(len(first))[lag.reshape(elements, elements)]
        sums = np.einsum("pq,ijl->piqjl", [[1, -1j], [1j, 1]], diagonals).reshape(4 * elements**2, -1)
        left, right = np.divmod(first, elements)
        phases = self.anchors[:, left] * self.anchors[:, right].conj()
        return tf.matmul(tf.matmul(covariance, pack(sums)), pack(phases), transpose_b=True)

    def enter(self, rows: tf.Tensor, anchor: tf.Tensor) -> tf.Tensor:
        """`rows` as the columns of Y and then those of jY, [reports, S, 2N, 2L], in the frame of `anchor`."""
        turned = multiply(rows, tf.gather(pack(self.anchors.conj()), anchor)[:, None, None])
        beams = tf.matmul(tf.reshape(turned, [-1, 2 * self.ports]), self.basis.T)
        return tf.linalg.matrix_transpose(embed(tf.reshape(beams, [-1, SUBBANDS, self.layers, len(self.basis)])))

    def leave(self, columns: tf.Tensor, anchor: tf.Tensor) -> tf.Tensor:
        """`columns` in the frame of `anchor` [reports], as rows at the ports."""
        rows = tf.matmul(tf.reshape(tf.linalg.matrix_transpose(columns), [-1, len(self.basis)]), self.basis)
        rows = tf.reshape(rows, [-1, SUBBANDS, self.layers, 2 * self.ports])
        return multiply(rows, tf.gather(pack(self.anchors), anchor)[:, None, None])

    def to_columns(self, grid: tf.Tensor, subbands: Subbands) -> tf.Tensor:
        return tf.reshape(tf.matmul(subbands.from_delays, grid), [-1, SUBBANDS, len(self.basis), self.layers])

    def to_grid(self, columns: tf.Tensor, subbands: Subbands) -> tf.Tensor:
        """The adjoint of `to_columns`."""
        return tf.matmul(tf.transpose(subbands.from_delays), tf.reshape(columns, [-1, 2 * SUBBANDS, self.length]))
