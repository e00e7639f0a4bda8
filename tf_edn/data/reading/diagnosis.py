"""Finds the usual mistakes in reading channels, which give wrong figures and no error. It never changes the data."""

import itertools
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from tf_edn.data.reading.layout import PORT_NAMES, PORT_ORDER, Axis, ChannelFile, Layout
from tf_edn.errors import InputError

if TYPE_CHECKING:
    from tf_edn.config.system import Array

_SAMPLED_USERS = 512
_LEAST_USERS = 4
# Another order must focus this much better on average, and by this many standard errors.
_MARGIN = math.log(1.1)
_STANDARD_ERRORS = 3
# Ports that are this much more focused than their beams are beams themselves.
_BEAM_MARGIN = math.log(2)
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


def port_order_warning(
    file: ChannelFile, array: "Array | StoredArray", *, array_is_a_guess: bool = False
) -> str | None:
    """A sentence that names the `axes` which fit `array` clearly better than the file's, or None.

    The measure is a user's focus Σp², where p is each DFT beam's share of its energy, over both polarisations.
    With `array_is_a_guess`, the other order must also beat a linear array's.
    """
    if array.kind == "unknown" or file.channels.shape[-1] != array.antennas:
        return None
    columns = array.antennas // (array.polarisations * array.rows)
    panel = dict(zip(PORT_NAMES, (array.polarisations, columns, array.rows), strict=True))
    named = {axis.name: axis.size for axis in file.layout.axes if axis.name in PORT_NAMES}
    if any(panel[name] != size for name, size in named.items()):
        return None if array_is_a_guess else f"`axes` gives {_counted(named)}, but system.array has {_counted(panel)}"
    channels = sample_users(file, _SAMPLED_USERS)
    if len(channels) < _LEAST_USERS:
        return None
    shape = tuple(panel.values())
    own, stored = _log_focus(channels, shape), channels[..., np.argsort(_ports(file.layout))]
    orders = {str(layout): _log_focus(stored[..., _ports(layout)], shape) for layout in _orders(file.layout, panel)}
    axes, best = max(orders.items(), key=lambda order: order[1].mean(), default=("", own))
    if not array_is_a_guess and _is_clear(_log_port_focus(channels, shape) - best, _BEAM_MARGIN):
        return (
            "each user's energy lies in a few ports, so they seem to be beams or separate antennas: "
            "transform them back to the array's ports, or set system.array.kind=unknown"
        )
    rivals = [own, _log_focus(channels, (shape[0], shape[1] * shape[2], 1))] if array_is_a_guess else [own]
    if not all(_is_clear(best - rival, _MARGIN) for rival in rivals):
        return None
    return (
        f"the ports seem to be in another order: `axes='{axes}'` fits an array of {_counted(panel)} clearly better, "
        f"with each user's energy in {math.exp(-best.mean()):.1f} beams instead of {math.exp(-own.mean()):.1f}"
    )


def sample_users(file: ChannelFile, count: int) -> np.ndarray:
    """One channel of each of up to `count` users from all over the file: [users, rx, tx], with a mean |h|² of 1."""
    drops, users, *_, rx, tx = file.channels.shape
    gains = file.gains.reshape(drops * users, -1)
    present = np.flatnonzero(gains.any(axis=1))
    chosen = present[np.linspace(0, len(present) - 1, min(count, len(present))).astype(int)]
    sample = gains[chosen].argmax(axis=1)
    return file.channels.reshape(*gains.shape, rx, tx)[chosen, sample] / np.sqrt(gains[chosen, sample, None, None])


def _orders(layout: Layout, panel: dict[str, int]) -> Iterator[Layout]:
    """The layout with its ports named in every order that the stored axes allow."""
    for order in itertools.permutations(Axis(name, size) for name, size in panel.items() if size > 1):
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
    return numbers.transpose(np.argsort([PORT_ORDER.index(axis.name) for axis in stored])).ravel()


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
        """|⟨a, b⟩|² / (‖a‖² ‖b‖²) of the pairs that are two different users with a channel."""
        kept = present[drop, user] & present[other_drop, other_user] & ((drop != other_drop) | (user != other_user))
        first, second = (
            channels[at][kept].reshape(-1, rx * tx).astype(complex) / np.sqrt(gains[at][kept, 0, 0, None] * rx * tx)
            for at in ((drop, user), (other_drop, other_user))
        )
        return np.abs(np.sum(first * second.conj(), axis=1)) ** 2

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
