"""The 3GPP codebook that a system is set against: Rel-15 Type II in narrowband, and Rel-16 eType II in wideband."""

from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from tf_edn.baselines.etype2 import COMBINATIONS, MAX_RANK, EType2
from tf_edn.baselines.type2 import Type2
from tf_edn.config.system import System
from tf_edn.evaluation.scene import Scene

BEAMS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 14, 16, 20, 24, 28, 32, 48, 64)
MAX_LAYERS = 4


class Setting(NamedTuple):
    beams: int
    layers: int
    combination: int | None = None  # eType II's parameter combination


class Codebook(Protocol):
    # Whether it has so many settings that a sweep should pass over those that cannot win.
    open_ended: bool

    def settings(self) -> list[Setting]:
        """Those that a sweep may try, beside the ones that fill a budget."""
        ...

    def fullest(self, scene: Scene, bits: float) -> list[Setting]:
        """For each number of layers, the longest report within `bits`. If there is none, the shortest of all."""
        ...

    def longest(self, setting: Setting) -> int:
        """The bits of the longest report."""
        ...

    def encode(self, h: np.ndarray, setting: Setting) -> np.ndarray:
        """What the base station learns of any users' estimates."""
        ...

    def feed_back(self, scene: Scene, setting: Setting) -> tuple[np.ndarray, float]:
        """What the base station learns, [drops, K, layers, N] or [drops, S, K, layers, N], and the mean bits."""
        ...


def codebook_for(system: System) -> Codebook:
    return _Wideband(system) if system.wideband else _Narrowband(system)


class _Narrowband:
    open_ended = True

    def __init__(self, system: System) -> None:
        self._codebook = Type2.for_system(system)
        self._layers = range(1, min(system.user_antennas, system.ports, MAX_LAYERS) + 1)
        self._beams = range(1, self._codebook.max_beams + 1)

    def settings(self) -> list[Setting]:
        return [Setting(beams, layers) for layers in self._layers for beams in BEAMS if beams in self._beams]

    def fullest(self, scene: Scene, bits: float) -> list[Setting]:
        found = []
        for layers in self._layers:
            beams = max((count for count in self._beams if self._codebook.bits(count, layers) <= bits), default=0)
            # Zero amplitudes shorten a report, so more beams may fit on average.
            while beams + 1 in self._beams and self.feed_back(scene, Setting(beams + 1, layers))[1] <= bits:
                beams += 1
            found += [Setting(beams, layers)] if beams else []
        return found or [Setting(1, 1)]

    def longest(self, setting: Setting) -> int:
        return self._codebook.bits(setting.beams, setting.layers)

    def encode(self, h: np.ndarray, setting: Setting) -> np.ndarray:
        return self._codebook.feed_back(h, setting.beams, setting.layers)

    def feed_back(self, scene: Scene, setting: Setting) -> tuple[np.ndarray, float]:
        seen, bits = self._codebook.report(scene.estimate, setting.beams, setting.layers)
        return seen, float(bits.mean())


class _Wideband:
    open_ended = False

    def __init__(self, system: System) -> None:
        self._codebook = EType2.for_system(system)
        self._layers = range(1, min(system.user_antennas, system.ports, MAX_RANK) + 1)

    def settings(self) -> list[Setting]:
        # On a small array or band, several combinations are one and the same.
        sizes = {self._codebook.size(combination): combination for combination in reversed(COMBINATIONS)}
        return [Setting(size.beams, layers, number) for layers in self._layers for size, number in sizes.items()]

    def fullest(self, scene: Scene, bits: float) -> list[Setting]:
        by_length = sorted(self.settings(), key=self.longest)
        fitting = {setting.layers: setting for setting in by_length if self.longest(setting) <= bits}
        return list(fitting.values()) or by_length[:1]

    def longest(self, setting: Setting) -> int:
        return self._codebook.bits(setting.combination or 0, setting.layers)

    def encode(self, h: np.ndarray, setting: Setting) -> np.ndarray:
        return self._codebook.feed_back(h, setting.combination or 0, setting.layers)

    def feed_back(self, scene: Scene, setting: Setting) -> tuple[np.ndarray, float]:
        return scene.for_each_user(partial(self.encode, setting=setting)).swapaxes(1, 2), self.longest(setting)
