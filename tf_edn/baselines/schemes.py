"""The feedback schemes that a model is set against, by name."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import NamedTuple, Protocol

import numpy as np

from tf_edn.baselines.beams import Feedback
from tf_edn.baselines.blocks import divide_or_zero
from tf_edn.baselines.etype2 import DOPPLER_UNITS, EType2
from tf_edn.baselines.type2 import Type2
from tf_edn.config.system import System
from tf_edn.errors import InputError

BEAMS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 14, 16, 20, 24, 28, 32, 48, 64)
MAX_LAYERS = 4
LEAST_SIGNAL_SHARE = 0.01


class Codec(Protocol):
    """What `tf_edn.evaluate` needs of a scheme. It may also have `budgets`, the lengths that it offers in bits."""

    def encode(self, h: np.ndarray, bits: int, /) -> bytes:
        """At most `bits` from one user's noise-normalised estimate, [F, M, N] or in narrowband [M, N]."""

    def decode(self, report: bytes, bits: int, /) -> np.ndarray:
        """Up to M rows for each subband, [S, L, N] or in narrowband [L, N], such that ĤᴴĤ is near the mean of HᴴH."""


class Format(NamedTuple):
    """One way for a scheme to fill a report."""

    bits: int  # of the longest report
    layers: int
    feed_back: Callable[[np.ndarray], Feedback]  # the encoder and the decoder, on estimates [users, F, M, N]
    beams: int | None = None
    combination: int | None = None
    units: int | None = None  # of time, in a Rel-18 report. They follow each other along F, and along S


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


def etype2(system: System, units: int | None = None) -> Scheme:
    """Rel-16 eType II, or with `units` of time Rel-18's, in each parameter combination and rank."""
    codebook, formats = replace(EType2.for_system(system), units=units), []
    for number, layers in codebook.settings(min(system.user_antennas, system.ports)):
        feed_back, beams = partial(codebook.report, combination=number, layers=layers), codebook.size(number).beams
        formats.append(Format(codebook.bits(number, layers), layers, feed_back, beams, number, units))
    return Scheme("Rel-16 eType II", formats)


def doppler(system: System) -> Scheme:
    """The Rel-18 Doppler codebook. A device may send Rel-16's reports of a predicted channel too."""
    return Scheme(
        "Rel-18 Doppler", [form for units in (None, *DOPPLER_UNITS) for form in etype2(system, units).formats]
    )


def _unbiased(scheme: Scheme, error_variance: float) -> Scheme:
    """With the estimate's error taken out of each user's gain. A very weak user would otherwise report the noise."""

    def feed_back(form: Format, estimates: np.ndarray) -> Feedback:
        power = np.mean(np.abs(estimates) ** 2, axis=(-3, -2, -1), keepdims=True)
        share = np.maximum(1 - divide_or_zero(np.asarray(error_variance), power), LEAST_SIGNAL_SHARE)
        return form.feed_back(estimates * np.sqrt(share))

    changed = {form: form._replace(feed_back=partial(feed_back, form)) for form in (*scheme.formats, *scheme.spare)}
    return Scheme(scheme.label, *([changed[form] for form in formats] for formats in scheme[1:]))


# A name is also the scheme's key in metrics.json. The headline is set against the first.
SCHEMES: dict[str, Callable[[System], Scheme]] = {
    "type2": lambda system: _unbiased((etype2 if system.wideband else type2)(system), system.estimation_error),
}
MOVING_SCHEMES: dict[str, Callable[[System], Scheme]] = {"doppler": doppler}


def outside_scheme(name: str, codec: Codec, system: System, budgets: Sequence[float]) -> Scheme:
    """Somebody else's `codec`, at the model's `budgets` unless it has its own. Only bytes pass between its ends."""
    if not all(callable(getattr(codec, end, None)) for end in ("encode", "decode")):
        raise InputError(f"the scheme {name} needs the methods encode(h, bits) and decode(report, bits)")
    lengths = list(getattr(codec, "budgets", None) or map(int, budgets))
    if not all(isinstance(bits, Integral) and int(bits) > 0 for bits in lengths):
        raise InputError(f"the budgets of the scheme {name} must be positive integers: got {lengths!r:.80}")
    subbands = system.band_axis(system.subbands)

    def carry(h: np.ndarray, bits: int) -> np.ndarray:
        report = codec.encode(h.reshape(system.channel_shape).copy(), bits)
        if not isinstance(report, bytes | bytearray):
            raise InputError(f"the scheme {name} must encode into bytes: got {type(report).__name__}")
        if len(report) > -(-bits // 8) or np.unpackbits(np.frombuffer(report, np.uint8))[bits:].any():
            raise InputError(f"the scheme {name} sent more than {bits} bits: only zeros may fill up the last byte")
        seen = np.asarray(codec.decode(bytes(report), bits))
        shapes = [(*subbands, layers, system.ports) for layers in range(1, system.user_antennas + 1)]
        if seen.shape not in shapes or seen.dtype.kind not in "cfi" or not np.isfinite(seen).all():
            wanted = " or ".join(map(str, shapes))
            raise InputError(f"the scheme {name} must decode into finite numbers of shape {wanted}: got {seen.shape}")
        seen = seen.reshape(system.subbands, -1, system.ports)
        return np.pad(seen, [(0, 0), (0, system.user_antennas - seen.shape[1]), (0, 0)])

    def feed_back(estimates: np.ndarray, bits: int) -> Feedback:
        return Feedback(np.array([carry(h, bits) for h in estimates], complex), np.full(len(estimates), bits))

    return Scheme(
        name, [Format(int(bits), system.user_antennas, partial(feed_back, bits=int(bits))) for bits in lengths]
    )
