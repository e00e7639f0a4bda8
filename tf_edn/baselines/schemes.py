"""The feedback schemes that a model is set against, by name."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from tf_edn.baselines.beams import Feedback
from tf_edn.baselines.etype2 import EType2
from tf_edn.baselines.type2 import Type2
from tf_edn.config.system import System

BEAMS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 14, 16, 20, 24, 28, 32, 48, 64)
MAX_LAYERS = 4


class Format(NamedTuple):
    """One way for a scheme to fill a report."""

    bits: int  # of the longest report
    layers: int
    feed_back: Callable[[np.ndarray], Feedback]  # the encoder and the decoder, on estimates [users, F, M, N]
    beams: int | None = None
    combination: int | None = None


class Scheme(NamedTuple):
    label: str
    formats: Sequence[Format]
    # An open-ended scheme has more formats than are worth scoring. These are tried only where they fill a budget.
    spare: Sequence[Format] = ()


def type2(system: System) -> Scheme:
    """Rel-15 Type II, with any number of beams."""
    codebook = Type2.for_system(system)
    formats = [
        Format(codebook.bits(beams, layers), layers, partial(codebook.report, beams=beams, layers=layers), beams)
        for layers in range(1, min(system.user_antennas, system.ports, MAX_LAYERS) + 1)
        for beams in range(1, codebook.max_beams + 1)
    ]
    return Scheme("Rel-15 Type II", [form for form in formats if form.beams in BEAMS], formats)


def etype2(system: System) -> Scheme:
    """Rel-16 eType II, with each parameter combination and rank."""
    codebook = EType2.for_system(system)
    formats = []
    for number, layers in codebook.settings(min(system.user_antennas, system.ports)):
        feed_back = partial(codebook.report, combination=number, layers=layers)
        formats.append(Format(codebook.bits(number, layers), layers, feed_back, codebook.size(number).beams, number))
    return Scheme("Rel-16 eType II", formats)


# A name is also the scheme's key in metrics.json. The headline is set against the first.
SCHEMES: dict[str, Callable[[System], Scheme]] = {
    "type2": lambda system: (etype2 if system.wideband else type2)(system),
}
