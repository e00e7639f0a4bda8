"""The kernel from Python: one call for each report and one for each slot, both without the GIL."""

import math
import threading
from collections.abc import Callable, Sequence
from functools import partial
from typing import NewType

import numpy as np

from tf_edn.band import Band
from tf_edn.kernel import _native  # type: ignore[attr-defined]

State = NewType("State", object)


class _Scratch(threading.local):
    def __init__(self) -> None:
        self.workspace = _native.new_workspace()


_SCRATCH = _Scratch()


class Kernel:
    """The base station of the weights `file` on one `band`. Safe to share between threads.

    `instructions` is "avx512", "avx2" or "generic", and by default the best that the processor has.
    """

    def __init__(self, file: bytes, band: Band, instructions: str | None = None) -> None:
        edges = np.array(band.edges, np.int32)
        self._station, *about = _native.new_station(file, edges, instructions)
        self._layers, self._ports, self.instructions, self._width = about
        self._subbands = band.subbands

    def decode(self, report: bytes, bits: int) -> State:
        """What the first `bits` of `report` tell. A state never changes."""
        return _native.decode(self._station, _SCRATCH.workspace, report, bits)

    def channel(self, state: State) -> np.ndarray:
        """Ĥ at the ports, complex64 [S, L, N]."""
        channel = np.empty((self._subbands, self._layers, self._ports), np.complex64)
        _native.channel(state, channel)
        return channel

    def slot(
        self,
        states: Sequence[State | None],
        staleness: np.ndarray | None = None,
        weights: np.ndarray | None = None,
        per_antenna: bool = False,
        outage: float | None = None,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The precoder [S, K, N, L], `sinr` [S, K, L], `rates` [K] and `rank` [K]."""
        users = len(states)
        result = (
            np.empty((self._subbands, users, self._ports, self._layers), np.complex64),
            np.empty((self._subbands, users, self._layers), np.float32),
            np.empty(users, np.float32),
            np.empty(users, np.int32),
        )
        asked = _floats(staleness), _floats(weights), per_antenna, outage or 0
        _native.precode(self._station, _SCRATCH.workspace, tuple(states), *asked, *result)
        return result

    def zero_forcer(self, channel: np.ndarray) -> tuple[Callable[[], None], Callable[[], np.ndarray]]:
        """The benchmark's peer on `channel` [S, rows, N]: a call that only computes, and one that gives its result.

        That is the rows of (H Hᴴ + I)⁻¹ H at unit norm. The data stay in the kernel's own layout between calls.
        """
        subbands, rows, ports = channel.shape
        shape = 2, -(-subbands // self._width), rows, ports | 1, 2, self._width
        memory = np.zeros(math.prod(shape) + 16, np.float32)
        both = memory[-memory.ctypes.data % 64 // 4 :][: math.prod(shape)].reshape(shape)
        h, w = np.moveaxis(both, 5, 2)[..., :ports, :]
        place = np.divmod(np.arange(subbands), self._width)
        h[place] = np.stack([channel.real, channel.imag], axis=3)
        return partial(
            _native.zero_force, self._station, _native.new_workspace(), rows, *both
        ), lambda: w[place] @ [1, 1j]


def _floats(values: np.ndarray | None) -> np.ndarray | None:
    return None if values is None else np.ascontiguousarray(values, np.float64)
