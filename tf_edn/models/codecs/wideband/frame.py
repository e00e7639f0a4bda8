"""The coordinates of the wideband codec.

A user's `layers` are [users, S, 2L, N]: for each subband, the real parts of its L rows and then the imaginary ones.
In the frame of an anchor, a phase ramp that turns the strongest path to broadside, their N columns are DFT beams.
A `grid` [users, 2S, L * N] holds the same in S delays: the real parts of every delay, and then the imaginary ones.
"""

import functools

import numpy as np
import tensorflow as tf

from tf_edn.config.system import System
from tf_edn.errors import InputError
from tf_edn.models.codecs.aperture import ramps
from tf_edn.ops.algebra import join, multiply, pack, real_matrix, split
from tf_edn.ops.products import times, transform

MAX_LAYERS = 2
_OVERSAMPLING_BITS = 2


class Frame:
    def __init__(self, system: System) -> None:
        array = system.array
        if array.kind == "unknown":
            raise InputError("the wideband codec needs the array's geometry: set system.array.kind to ula or panel")
        self.shape = (array.polarisations, array.columns, array.rows)
        self.subbands, self.ports, self.beams = system.subbands, system.ports, array.columns * array.rows
        self.band, self.layers = system.grid, min(MAX_LAYERS, system.user_antennas, system.ports)
        self.channels = self.layers * array.polarisations
        # The column and row of each port of one polarisation, [2, beams].
        self.places = np.stack(np.unravel_index(np.arange(self.beams), self.shape[1:]))
        self._axis_bits = [(size - 1).bit_length() + _OVERSAMPLING_BITS * (size > 1) for size in self.shape[1:]]
        self.anchor_bits = sum(self._axis_bits)

        # Slants of ±45° become vertical and horizontal, whose gains are independent.
        self.basis = ramps(self.shape)
        self.to_ports = real_matrix(self.basis)
        turns = np.outer(np.arange(self.subbands) - self.subbands // 2, np.arange(self.subbands)) / self.subbands
        delays = np.exp(-2j * np.pi * turns) / np.sqrt(self.subbands)
        blocks = np.stack([pack(delays.conj()), pack(1j * delays.conj())], axis=1)
        self._to_subbands = blocks.reshape(2 * self.subbands, -1)

    def anchors(self, bits: int) -> np.ndarray:
        """Evenly spaced ramps over one polarisation, complex [2^bits, beams], with entries of unit modulus."""
        axis_bits = list(self._axis_bits)
        while sum(axis_bits) > bits:
            axis_bits[int(np.argmax(axis_bits))] -= 1
        turns = np.stack(np.meshgrid(*[np.arange(2**each) / 2**each for each in axis_bits], indexing="ij"), axis=-1)
        return np.exp(2j * np.pi * turns.reshape(-1, 2) @ self.places)

    def enter(self, rows: tf.Tensor, undo: tf.Tensor) -> tf.Tensor:
        """`rows` [users, S, L, 2N] at the ports, as layers in the frame of the conjugates of `undo` [users, 2N]."""
        turned = times(multiply(rows, undo[:, None, None]), self.to_ports.T)
        return tf.concat(split(turned), axis=2)

    def as_rows(self, layers: tf.Tensor) -> tf.Tensor:
        """[users, S, 2L, N] to [users, S, L, 2N]."""
        return join(*tf.split(layers, 2, axis=2))

    def to_layers(self, grid: tf.Tensor) -> tf.Tensor:
        return tf.reshape(transform(self._to_subbands, grid), [-1, self.subbands, 2 * self.layers, self.ports])

    def to_grid(self, layers: tf.Tensor) -> tf.Tensor:
        return transform(self._to_subbands.T, tf.reshape(layers, [-1, 2 * self.subbands, self.layers * self.ports]))

    @functools.cached_property
    def delay_distance(self) -> np.ndarray:
        """[S, S], around the circle."""
        return _around(np.arange(self.subbands), self.subbands)

    @functools.cached_property
    def beam_distance(self) -> np.ndarray:
        """[beams, beams], around both circles."""
        return sum(map(_around, self.places, self.shape[1:]), np.zeros(()))


def _around(places: np.ndarray, size: int) -> np.ndarray:
    gaps = np.abs(places[:, None] - places)
    return np.minimum(gaps, size - gaps)


def vary(channels: np.ndarray, frame: Frame, rng: np.random.Generator) -> np.ndarray:
    """Complex `channels` [users, F, M, N], each mirrored at random and turned by up to half a beam.

    The codec works relative to the strongest path, so such a user is about as likely as the one that it came from.
    Conjugating while reversing the band keeps every path's delay.
    """
    varied = np.empty_like(channels)
    turns = rng.uniform(-0.5, 0.5, (len(channels), 2)) / frame.shape[1:] @ frame.places
    for channel, out, turn, flips in zip(channels, varied, turns, rng.random((len(channels), 4)) < 0.5, strict=True):
        channel = channel[::-1].conj() if flips[3] else channel
        channel = np.flip(channel.reshape(-1, *frame.shape), tuple(1 + np.flatnonzero(flips[:3])))
        ramp = np.exp(2j * np.pi * turn).astype(np.complex64).reshape(frame.shape[1:])
        out[:] = (channel * ramp).reshape(out.shape)
    return varied
