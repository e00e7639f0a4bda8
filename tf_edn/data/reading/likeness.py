"""Catches axes that were guessed from sizes and are wrong: subcarriers or times look like users, but are alike."""

import math

import numpy as np

from tf_edn.errors import InputError

_PAIRS = 512
# Channels with fewer entries than this are often alike by chance.
_LEAST_ENTRIES = 4
_NEAR_COPY = 0.9
_RELATED = 0.3
# How much more alike the users of one drop may be than those of different drops.
_EXCESS = 0.15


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
