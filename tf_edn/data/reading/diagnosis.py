"""Names the usual mistakes in reading channels, which cost much of the rate and give no error. It changes no data.

A radio channel is a few causal paths. So a user's energy falls into few of the array's beams and into few delays, the
weak delays follow the strong ones, and neighbouring subcarriers are alike. Each check undoes one mistake on a sample of
the file, and speaks only if that restores such a trait by a margin and by several standard errors.
"""

import itertools
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from tf_edn.data.reading.channel_file import ChannelFile
from tf_edn.data.reading.layout import FREQUENCY_NAMES, PORT_NAMES, PORT_ORDER, Axis, Layout
from tf_edn.errors import InputError

if TYPE_CHECKING:
    from tf_edn.config.system import Array

_SAMPLED_USERS = 512
_LEAST_USERS = 4
_LEAST_BINS = 8
# Causal delay profiles have a mean skewness well above this.
_SKEW = 0.1
# Another order must focus this much better on average, and by this many standard errors.
_MARGIN = math.log(1.1)
_STANDARD_ERRORS = 3
# Ports or subcarriers that are this much more focused than their transform are transformed already.
_DOMAIN_MARGIN = math.log(2)
_PAIRS = 512
# Channels with fewer entries than this are often alike by chance.
_LEAST_ENTRIES = 4
_NEAR_COPY = 0.9
_RELATED = 0.3
# How much more alike the users of one drop may be than those of different drops.
_EXCESS = 0.15


class StoredArray(NamedTuple):
    """`system.array` as a bundle's manifest has it, for where the config's libraries are not installed."""

    kind: str = "unknown"
    antennas: int = 0
    rows: int = 1
    polarisations: int = 1


def diagnose(file: ChannelFile, array: "Array | StoredArray | None" = None) -> list[str]:
    """A warning for the mistake that best explains the frequency axis, and one for the ports, given their `array`."""
    return [warning for warning in (_frequency_warning(file), array and port_warning(file, array)) if warning]


def _frequency_warning(file: ChannelFile) -> str | None:
    if file.gains.shape[-1] < _LEAST_BINS or len(packets := file.packets(_SAMPLED_USERS // 4)) < _LEAST_USERS:
        return None

    def advice(name: str) -> str:
        return f"`axes='{file.layout.renamed(FREQUENCY_NAMES, name)}'`"

    own, delays = (
        _log_share(np.sum(np.abs(h) ** 2, axis=2, keepdims=True)) for h in (packets, np.fft.ifft(packets, axis=1))
    )
    if _is_clear(own - delays, _DOMAIN_MARGIN):
        if file.layout.size("delay") > 1:
            return f"its delay taps seem to be subcarriers already: read them with {advice('subcarrier')}"
        return f"its energy lies in a few subcarriers, so they seem to be delay taps: read them with {advice('delay')}"
    if halves_are_swapped(packets):
        if file.layout.size("fft") > 1:
            return f"its subcarriers seem to be in order of frequency already: read them with {advice('subcarrier')}"
        return (
            f"its subcarriers seem to be in FFT order, with the band's halves swapped: read them with {advice('fft')}"
        )
    if np.count_nonzero(file.gains.any(axis=(2, 3))) >= _LEAST_USERS and _runs_backwards(_distinct(packets)):
        remedy = "leave out `conjugate`" if file.conjugated else "give `conjugate=True`"
        return (
            "its delay profiles run backwards, so the channels seem to be conjugated, as when the imaginary part is "
            f"stored first or the file follows y = Hᴴx. Precoders from them would point the wrong way: {remedy}"
        )
    return None


def coherence(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """|⟨a, b⟩|² / (‖a‖² ‖b‖²) along the last axis, or 0 if either is zero."""
    first, second = (h / np.maximum(np.linalg.norm(h, axis=-1, keepdims=True), 1e-300) for h in (first, second))
    return np.abs(np.vecdot(first, second)) ** 2


def halves_are_swapped(packets: np.ndarray) -> bool:
    """Whether `packets` [count, bins, entries] jump in the middle, and go on from their last bin to their first."""
    size = packets.shape[1]
    after = np.array([0, size // 2, (size + 1) // 2])
    steps = packets - np.roll(packets, 1, axis=1) * _turn(packets)[:, None, None]
    jumps = np.log(np.mean(np.abs(steps[:, after]) ** 2, axis=-1) + 1e-3)
    return size >= _LEAST_BINS and len(packets) >= _LEAST_USERS and _is_clear(jumps[:, 1:].max(1) - jumps[:, 0], 1)


def _turn(packets: np.ndarray) -> np.ndarray:
    """[count]: exp(jφ), where φ is the phase of Σ_f h[f + 1] h[f]*. A delay τ makes it −2π·Δf·τ."""
    return np.exp(1j * np.angle(np.vecdot(packets[:, :-1], packets[:, 1:]).sum(axis=1)))


def _runs_backwards(packets: np.ndarray) -> bool:
    """Whether the delay profiles' tails come first, or the delays are negative and the tails do not say otherwise.

    The sign of the delays is the surer sign of the two, but the receiver's timing can change it.
    """
    if len(packets) < 2 * _LEAST_USERS:
        return False
    size = packets.shape[1]
    taps = np.fft.ifft(packets * np.hanning(size + 2)[1:-1, None], 2 * size, axis=1)
    power = np.sum(np.abs(taps) ** 2, axis=2)
    profile = np.sqrt(np.maximum(power - 2 * np.median(power, axis=1, keepdims=True), 0)) + 1e-12
    delay = (np.arange(2 * size) - power.argmax(axis=1)[:, None] + size) % (2 * size)
    delay = delay - np.average(delay, 1, profile, keepdims=True)
    skew = np.tanh(np.average(delay**3, 1, profile) / np.average(delay**2, 1, profile) ** 1.5)
    negative = np.mean(_turn(packets).imag > 1e-3) > 0.85
    return bool(skew.mean() < _SKEW) if negative else len(skew) >= 4 * _LEAST_USERS and _is_clear(-skew, 2 * _SKEW)


def _distinct(channels: np.ndarray) -> np.ndarray:
    """Without each near copy of the last one kept. A trace of one place is one piece of evidence, however long."""
    rows, kept = channels.reshape(len(channels), -1).astype(complex), [0]
    for at in range(1, len(rows)):
        if coherence(rows[at], rows[kept[-1]]) < _NEAR_COPY:
            kept.append(at)
    return channels[kept]


def port_warning(file: ChannelFile, array: "Array | StoredArray", *, array_is_a_guess: bool = False) -> str | None:
    """Names another port order, or port phases, that fit `array` clearly better.

    The measure is a user's focus Σp², where p is each DFT beam's share of its energy, over both polarisations.
    With `array_is_a_guess`, the other reading must also beat a linear array's.
    """
    if array.kind == "unknown" or file.channels.shape[-1] != array.antennas:
        return None
    columns = array.antennas // (array.polarisations * array.rows)
    panel = dict(zip(PORT_NAMES, (array.polarisations, columns, array.rows), strict=True))
    named = {axis.name: file.layout.size(axis.name) for axis in file.layout.axes if axis.name in PORT_NAMES}
    if any(panel[name] != size for name, size in named.items()):
        return None if array_is_a_guess else f"`axes` gives {_counted(named)}, but system.array has {_counted(panel)}"
    channels, shape = _distinct(file.users(_SAMPLED_USERS)), tuple(panel.values())
    if len(channels) < _LEAST_USERS:
        return None
    own, stored = _log_focus(channels, shape), channels[..., np.argsort(_ports(file.layout))]
    readings = {str(layout): _log_focus(stored[..., _ports(layout)], shape) for layout in _orders(file.layout, panel)}
    axes, best = max(readings.items(), key=lambda reading: reading[1].mean(), default=("", own))
    calibrated = _log_focus(_calibrated(channels, shape), shape)
    if calibrated.mean() > best.mean() + _MARGIN / 2:
        axes, best = "", calibrated
    if not array_is_a_guess and _is_clear(_log_port_focus(channels, shape) - best, _DOMAIN_MARGIN):
        return (
            "each user's energy lies in a few ports, so they seem to be beams or separate antennas: "
            "transform them back to the array's ports, or set system.array.kind=unknown"
        )
    rivals = [own, _log_focus(channels, (shape[0], shape[1] * shape[2], 1))] if array_is_a_guess else [own]
    if not all(_is_clear(best - rival, _MARGIN) for rival in rivals):
        return None
    gain = f"each user's energy in {math.exp(-best.mean()):.1f} beams instead of {math.exp(-own.mean()):.1f}"
    if not axes:
        return (
            f"the ports seem to lack calibration: undoing one fixed phase on each port puts {gain}. "
            "Apply the array's calibration to the file, or train on it with system.array.kind=unknown"
        )
    return (
        f"the ports seem to be in another order: `axes='{axes}'` fits an array of {_counted(panel)} clearly better, "
        f"with {gain}"
    )


def _calibrated(channels: np.ndarray, panel: tuple[int, ...]) -> np.ndarray:
    """`channels` [users, rx, tx] without the port phases that the other half of the users shows.

    From one element to the next, user u's phase turns by θ_u + δ_n, where δ_n is the ports' error. So these turns
    are a matrix [u, n] of rank one, whose singular vector gives δ up to a common turn, which only steers the beams.
    """
    planar = channels.reshape(*channels.shape[:2], *panel)
    result = planar.copy()
    for half in (0, 1):
        others = planar[half::2]
        for axis in (axis for axis in (3, 4) if planar.shape[axis] > 1):
            lined = np.moveaxis(others, axis, -1)
            turns = np.sum(lined[..., 1:] * lined[..., :-1].conj(), axis=1 if axis == 3 else (1, 3), keepdims=True)
            errors = np.linalg.svd(turns.reshape(len(turns), -1), full_matrices=False)[2][0].reshape(turns.shape[1:])
            # A smooth curve is the wavefront of users in the near field.
            if axis == 3 and panel[1] > 2 and np.mean(np.angle(errors[..., 1:] * errors[..., :-1].conj()) ** 2) < 0.05:
                return channels
            phases = np.moveaxis(np.cumsum(np.insert(np.angle(errors), 0, 0, axis=-1), axis=-1), -1, axis - 1)
            others = others * np.exp(-1j * phases)
            result[1 - half :: 2] *= np.exp(-1j * phases)
    return result


def _orders(layout: Layout, panel: dict[str, int]) -> Iterator[Layout]:
    """The layout with its ports in every order that the stored axes allow, and as Sionna orders several panels."""
    orders = list(itertools.permutations(Axis(name, size) for name, size in panel.items()))
    polarisations, columns, rows = panel.values()
    for across, down in itertools.product((1, 2, 4), repeat=2):
        if columns % across == rows % down == 0:
            sizes = (across, down, polarisations, columns // across, rows // down)
            orders.append(tuple(map(Axis, ("column", "row", *PORT_NAMES), sizes)))
    for order in dict.fromkeys(tuple(axis for axis in order if axis.size > 1) for order in orders):
        parts = iter(order)
        renamed = Layout(tuple(tuple(_renamed(group, parts)) for group in layout.groups))
        if renamed.shape == layout.shape:
            yield renamed


def _renamed(group: tuple[Axis, ...], parts: Iterator[Axis]) -> Iterator[Axis]:
    """The group with each run of port axes replaced by as many of `parts` as fill it."""
    for is_port, run in itertools.groupby(group, key=lambda axis: axis.name in PORT_ORDER):
        axes = list(run)
        room = math.prod(axis.size for axis in axes)
        if not is_port or room == 1:
            yield from (Axis("drop", 1) if is_port else axis for axis in axes)
            continue
        while room > 1 and (part := next(parts, None)):
            room //= part.size
            yield part


def _ports(layout: Layout) -> np.ndarray:
    """For each of the product's ports, its number among the stored ones."""
    stored = [axis for axis in layout.axes if axis.name in PORT_ORDER]
    numbers = np.arange(layout.size(*PORT_ORDER)).reshape([axis.size for axis in stored])
    return numbers.transpose(np.argsort([PORT_ORDER.index(axis.name) for axis in stored], kind="stable")).ravel()


def _log_focus(channels: np.ndarray, panel: tuple[int, ...]) -> np.ndarray:
    """[users]. Beams twice as dense as the DFT's make Σp² the same wherever a path points."""
    dense = [2 * size if size > 1 else 1 for size in panel[1:]]
    beams = np.fft.fft2(channels.reshape(len(channels), -1, *panel[1:]), dense)
    return _log_share(np.sum(np.abs(beams) ** 2, axis=1)) + math.log(math.prod(dense) / math.prod(panel[1:]))


def _log_port_focus(channels: np.ndarray, panel: tuple[int, ...]) -> np.ndarray:
    return _log_share(np.sum(np.abs(channels.reshape(len(channels), -1, *panel[1:])) ** 2, axis=1))


def _log_share(power: np.ndarray) -> np.ndarray:
    return np.log(np.sum(power**2, axis=(1, 2)) / np.sum(power, axis=(1, 2)) ** 2)


def _is_clear(gain: np.ndarray, margin: float) -> bool:
    return bool(gain.mean() > max(margin, _STANDARD_ERRORS * gain.std(ddof=1) / math.sqrt(len(gain))))


def _counted(sizes: dict[str, int]) -> str:
    return " × ".join(f"{size} {name}{'s' * (size != 1)}" for name, size in sizes.items())


def check_guessed_axes(channels: np.ndarray, gains: np.ndarray, axes: str) -> list[str]:
    """Refuses "users" that are near copies of each other, and gives a note on a lesser doubt.

    channels: [drops, users, times, subcarriers, rx, tx]. gains: [drops, users, times, subcarriers].
    """
    channels, present = channels[:, :, 0, 0], gains[:, :, 0, 0] > 0
    drops, users, rx, tx = channels.shape
    if rx * tx < _LEAST_ENTRIES or drops * users < 2:
        return []
    rng = np.random.default_rng(0)
    drop, user = np.divmod(rng.choice(drops * users, min(_PAIRS, drops * users), replace=False), users)

    def likeness(other_drop: np.ndarray, other_user: np.ndarray) -> np.ndarray:
        """The coherence of the pairs that are two different users with a channel."""
        kept = present[drop, user] & present[other_drop, other_user] & ((drop != other_drop) | (user != other_user))
        first, second = (channels[at][kept].reshape(-1, rx * tx) for at in ((drop, user), (other_drop, other_user)))
        return coherence(first.astype(complex), second.astype(complex))

    def another(index: np.ndarray, count: int) -> np.ndarray:
        return (index + rng.integers(1, max(2, count), len(index))) % count

    neighbours = likeness(drop, _beside(user, users))
    if drops == 1:
        # A ray tracer's grid has alike neighbours too, but its far users have nothing in common.
        alike = _median(neighbours) > _NEAR_COPY and _median(likeness(drop, another(user, users))) > _RELATED
    else:
        strangers = likeness(another(drop, drops), _beside(user, users))
        alike = _median(neighbours) > _NEAR_COPY or _clearly_above(neighbours, strangers)
    if alike:
        correlation = math.sqrt(np.mean(neighbours))
        raise InputError(
            f"its sizes allow the reading {axes}, but those users are near copies of each other (their "
            f"correlation is {correlation:.2f}), as subcarriers or times are: name its axes with `axes`"
        )
    for name, pairs in (("user", neighbours), ("drop", likeness(_beside(drop, drops), user))):
        if _median(pairs) > _NEAR_COPY:
            return [
                f"each {name} is a near copy of the next: if that axis counts times or subcarriers, "
                "say so with `axes`, or else held-out users will have been trained on"
            ]
    return []


def _beside(index: np.ndarray, count: int) -> np.ndarray:
    return np.where(index + 1 < count, index + 1, np.maximum(index - 1, 0))


def _median(values: np.ndarray) -> float:
    return float(np.median(values)) if len(values) else 0.0


def _clearly_above(first: np.ndarray, second: np.ndarray) -> bool:
    if min(len(first), len(second)) < 8:
        return False
    error = math.sqrt(first.var() / len(first) + second.var() / len(second))
    return bool(first.mean() - second.mean() > _EXCESS + 3 * error)
