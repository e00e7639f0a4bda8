"""More training users from a finite set, by the symmetries of an array."""

import numpy as np

from tf_edn.models.wideband.frame import Frame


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
