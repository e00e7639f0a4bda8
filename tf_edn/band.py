"""A carrier's frequency samples, and the subbands that each get one precoder."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import pairwise
from numbers import Integral
from typing import NamedTuple, Self

import numpy as np

from tf_edn.errors import InputError

# TS 38.214 Table 5.2.1.4-2: by the most resource blocks of a bandwidth part, the sizes that its subbands may have.
_NR_SUBBAND_SIZES = {72: (4, 8), 144: (8, 16), 275: (16, 32)}
_FEWEST_NR_BLOCKS = 24
MOST_NR_SUBBANDS = 19
# A bandwidth part starts within 275 blocks of a carrier, which starts within 2,200 of the common grid.
_LAST_NR_START = 2473


class _Sizes(NamedTuple):
    samples: int
    subbands: int


class Band(_Sizes):
    """F frequency `samples`, such as resource blocks, in S `subbands`. Narrowband is `Band(1, 1)`.

    Subband s holds the samples from `edges[s]` up to `edges[s + 1]`. Without `edges`, the subbands are equal.

    >>> Band.nr(25, subband_size=8, start=3).edges
    (0, 5, 13, 21, 25)
    """

    edges: tuple[int, ...]

    def __new__(cls, samples: int, subbands: int, edges: Sequence[int] | None = None) -> Self:
        _check_integer("samples", samples, 1, 1 << 16)
        _check_integer("subbands", subbands, 1, samples)
        if edges is None:
            if samples % subbands:
                raise InputError(f"{samples} samples do not divide into {subbands} equal subbands")
            edges = range(0, samples + 1, samples // subbands)
        rising = all(isinstance(edge, Integral) for edge in edges) and all(a < b for a, b in pairwise(edges))
        if len(edges) != subbands + 1 or not rising or (edges[0], edges[-1]) != (0, samples):
            raise InputError(f"edges must be {subbands + 1} integers that rise from 0 to {samples}: got {edges!r:.80}")
        band = super().__new__(cls, int(samples), int(subbands))
        band.edges = tuple(map(int, edges))
        return band

    @classmethod
    def nr(cls, blocks: int, subband_size: int | None = None, start: int = 0) -> Self:
        """An NR bandwidth part of 24 to 275 resource `blocks`, in the subbands of TS 38.214 5.2.1.4.

        Subbands are aligned to the common grid, in which the first block is number `start`, so the first and the last
        may be short. `subband_size` is one of the two that the standard allows, and by default the smaller.
        """
        _check_integer("an NR band's blocks", blocks, _FEWEST_NR_BLOCKS, max(_NR_SUBBAND_SIZES))
        _check_integer("an NR band's start", start, 0, _LAST_NR_START)
        sizes = next(sizes for most, sizes in _NR_SUBBAND_SIZES.items() if blocks <= most)
        size = sizes[0] if subband_size is None else subband_size
        if not isinstance(size, Integral) or size not in sizes:
            raise InputError(f"{blocks} blocks take a subband_size of {sizes[0]} or {sizes[1]}: got {size!r:.40}")
        edges = (0, *range(size - start % size, blocks, size), blocks)
        return cls(blocks, len(edges) - 1, edges)

    @property
    def is_nr(self) -> bool:
        """Whether `Band.nr` gives it."""
        sizes = next((sizes for most, sizes in _NR_SUBBAND_SIZES.items() if self.samples <= most), ())
        starts = ((size, -self.edges[1] % size) for size in sizes)
        return self.samples >= _FEWEST_NR_BLOCKS and any(self == Band.nr(self.samples, *each) for each in starts)

    @property
    def widths(self) -> np.ndarray:
        """The samples in each subband, [S]."""
        return np.diff(self.edges)

    @property
    def even(self) -> bool:
        """Whether all subbands have the same width."""
        return len(set(self.widths)) == 1

    @property
    def subband_of(self) -> np.ndarray:
        """The subband of each sample, [F]."""
        return np.repeat(np.arange(self.subbands), self.widths)

    def __eq__(self, other: object) -> bool:
        return self.edges == other.edges if isinstance(other, Band) else tuple(self) == other

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(tuple(self))

    def __reduce__(self) -> tuple[type[Self], tuple[int, int, tuple[int, ...]]]:
        return type(self), (self.samples, self.subbands, self.edges)

    def __repr__(self) -> str:
        uneven = "" if self.even else f", edges={self.edges}"
        return f"Band(samples={self.samples}, subbands={self.subbands}{uneven})"


def parse_nr_band(text: str) -> Band:
    """From the arguments of `Band.nr` between colons, such as "106" or "106:8:3"."""
    if not re.fullmatch(r"\d{1,9}(:\d{1,9}){0,2}", text):
        raise InputError(f"a band is blocks[:subband size[:start]], such as 106:8:3: got {text!r:.40}")
    return Band.nr(*map(int, text.split(":")))


def _check_integer(name: str, value: object, low: int, high: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise InputError(f"{name} must be an integer from {low} to {high}: got {value!r:.40}")


NARROWBAND = Band(1, 1)
