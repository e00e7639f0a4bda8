"""Divides a table's users between training and evaluation, so that no user is on both sides, and draws drops."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tf_edn.channels.drops import Drops
from tf_edn.data.scale import scaled
from tf_edn.data.table import ChannelTable
from tf_edn.errors import InputError

# The split does not follow config.seed, so that every run on a file is judged on the same users.
_SPLIT_SEED = 0
_WINDOWS_TRIED = 64


@dataclass(frozen=True, eq=False)
class Share:
    """One side of a split, as a source of drops of K `users`: stored drops, or a pool that they are drawn from."""

    table: ChannelTable
    rows: np.ndarray  # [drops, K], or [channels, 1] of a pool, with each user's together
    users: int
    pool: bool
    factor: float = 1.0  # from the table's values to those of a drop
    band_axis: tuple[int, ...] = ()  # as the system's callers see it
    analog: np.ndarray | None = None  # complex64 [antennas, N], where it is the same in every drop

    def draw(self, rng: np.random.Generator, count: int) -> Drops:
        return self._drops(self._from_pool(rng, count) if self.pool else self._stored_drops(rng, count))

    def _drops(self, rows: np.ndarray) -> Drops:
        channel, analog = self.channels(rows), None
        if self.table.analog is not None:
            analog = self.table.analog[rows[:, 0] // rows.shape[1]]
        elif self.analog is not None:
            # A channel that is not as wide as the antennas lies behind the matrix already.
            channel = channel @ self.analog if channel.shape[-1] == len(self.analog) else channel
            analog = np.broadcast_to(self.analog, (len(rows), *self.analog.shape))
        return Drops(channel, analog, self.table.owners[rows])

    def channels(self, rows: np.ndarray) -> np.ndarray:
        """Those `rows` at an SNR of 0 dB, in the shape that callers see."""
        channel = scaled(self.table.channels[rows], self.factor)
        return channel.reshape(*rows.shape, *self.band_axis, *channel.shape[-2:])

    def _stored_drops(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """They repeat only when they run out."""
        rounds, rest = divmod(count, len(self.rows))
        every = [rng.permutation(len(self.rows)) for _ in range(rounds)]
        return self.rows[np.concatenate([*every, rng.choice(len(self.rows), rest, replace=False)])]

    def _from_pool(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """K different users in each drop, all at the same snapshot."""
        starts, lengths = self._runs
        chosen = np.array([rng.choice(len(starts), self.users, replace=False) for _ in range(count)], int)
        chosen = chosen.reshape(count, self.users)
        return self.rows[starts[chosen] + (rng.random((count, 1)) * lengths[chosen]).astype(int), 0]

    @cached_property
    def _runs(self) -> tuple[np.ndarray, np.ndarray]:
        """Where each user's rows start in a pool, and how many they are."""
        return np.unique(self.table.owners[self.rows], return_index=True, return_counts=True)[1:]

    def __str__(self) -> str:
        return f"a pool of {len(self._runs[0]):,} users" if self.pool else f"{len(self.rows):,} drops"


@dataclass(frozen=True, eq=False)
class Recording(Share):
    """A share whose users were each measured at several times, `interval` seconds apart."""

    interval: float = 1.0

    def sequences(
        self, rng: np.random.Generator, count: int, times: np.ndarray, speeds: np.ndarray | None = None
    ) -> Drops:
        """`count` users at the measurements nearest to `times` [T], from a random start. `full` is [T, count, F, M, N].

        Each user's start avoids lost packets as far as it can. The nearest packet stands in for any that remain.
        """
        table, times = self.table, np.asarray(times, float)
        if speeds is not None:
            raise InputError(f"the users of {table.name} move as they were recorded, and take no other speeds")
        if times.ndim != 1 or not len(times) or not np.isfinite(times).all():
            raise InputError("a sequence needs finite times [T]")
        steps = np.rint((times - times.min()) / self.interval)
        if steps.max() >= table.times:
            recorded = (table.times - 1) * self.interval
            raise InputError(f"a sequence of {np.ptp(times):g} s was asked of {table.name}, which spans {recorded:g} s")
        users = np.unique(
            table.owners[self._stored_drops(rng, 1) if count == self.users and not self.pool else self.rows]
        )
        if count > len(users):
            raise InputError(f"{count} users were asked of a share of {table.name} that has {len(users)}")
        # A narrowband system has a sequence on each subcarrier.
        every = np.arange(len(table.present)).reshape(table.owners[-1] + 1, table.times, -1)
        tracks = every[rng.choice(users, count, replace=False), :, rng.integers(every.shape[-1])]
        return self._drops(np.stack([self._window(rng, track, steps.astype(int)) for track in tracks], axis=1))

    def _window(self, rng: np.random.Generator, track: np.ndarray, steps: np.ndarray) -> np.ndarray:
        present = self.table.present[track]
        windows = rng.permutation(len(track) - steps.max())[:_WINDOWS_TRIED, None] + steps
        wanted, known = windows[present[windows].sum(axis=1).argmax()], np.flatnonzero(present | ~present.any())
        return track[known[np.searchsorted((known[1:] + known[:-1]) / 2, wanted)]]


def split(table: ChannelTable, users: int, held_out: float, seen: np.ndarray | None = None) -> tuple[Share, Share]:
    """The training and held-out shares, for drops of `users`.

    seen: bool [rows], the channels that the model has been trained on before. Their users are never held out.
    With none seen, this is the split of every release, which is how older runs' training channels are found again.
    """
    fresh = table.present if seen is None else table.present & ~table.same_users(seen)
    if table.reserved is not None:
        train, test = share_of(table, users, ~table.reserved), share_of(table, users, table.reserved & fresh)
        if train is None or test is None:
            raise too_few_unseen(table, users, fresh & (~table.reserved if test else table.reserved))
        return train, test
    if _keeps_drops(table, users, fresh):
        complete = table.present[table.places].all(axis=1)
        rows = table.places[complete]
        held = _hold_out(table.scenes[complete], fresh[rows].all(axis=1), held_out, least=1)
        if held is not None:
            return Share(table, rows[~held], users, False), Share(table, rows[held], users, False)
    rows = table.places[table.present[table.places]]
    owners = table.owners[rows]
    held = _hold_out(owners, fresh[rows], held_out, least=users)
    if held is None:
        distinct = len(np.unique(owners))
        raise _too_few(distinct, len(rows), users) if distinct < 2 * users else too_few_unseen(table, users, fresh)
    return _pool(table, rows[~held], users), _pool(table, rows[held], users)


def share_of(table: ChannelTable, users: int, chosen: np.ndarray) -> Share | None:
    """The `chosen` rows, bool [rows], as drops of `users`. None if they do not fill one."""
    chosen = chosen & table.present
    whole = chosen[table.places].all(axis=1)
    if _keeps_drops(table, users, chosen) and whole.any():
        return Share(table, table.places[whole], users, False)
    rows = table.places[chosen[table.places]]
    return _pool(table, rows, users) if len(np.unique(table.owners[rows])) >= users else None


def _pool(table: ChannelTable, rows: np.ndarray, users: int) -> Share:
    return Share(table, rows[np.argsort(table.owners[rows], kind="stable"), None], users, True)


def _keeps_drops(table: ChannelTable, users: int, chosen: np.ndarray) -> bool:
    """Stored drops of K users stay together, unless blocked users or those not `chosen` would waste most of them."""
    present = table.present[table.places]
    complete = present.all(axis=1)
    if present.shape[1] != users or 2 * users * complete.sum() < present.sum():
        return False
    usable = chosen[table.places[complete]]
    return bool(2 * users * usable.all(axis=1).sum() >= usable.sum())


def _hold_out(groups: np.ndarray, eligible: np.ndarray, share: float, least: int) -> np.ndarray | None:
    """Flags the members of a share of the groups, all `eligible`, or None if each side cannot have `least` groups."""
    names, first, group = np.unique(groups, return_index=True, return_inverse=True)
    queue = np.argsort(np.random.default_rng(_SPLIT_SEED).permutation(len(names)))
    queue = queue[eligible[first][queue]]
    if len(names) < 2 * least or len(queue) < least:
        return None
    return np.isin(group, queue[: np.clip(round(share * len(names)), least, len(names) - least)])


def too_few_unseen(table: ChannelTable, users: int, chosen: np.ndarray) -> InputError:
    count = len(np.unique(table.owners[chosen]))
    if np.array_equal(chosen, table.present):
        return InputError(f"it has {count} users with a channel, fewer than system.users ({users})")
    return InputError(
        f"it has {count} users to hold out that the model was not trained on, fewer than system.users ({users}): "
        + "lower system.users, or " * bool(count)
        + "give other channels"
    )


def _too_few(distinct: int, channels: int, users: int) -> InputError:
    remedies = [f"set system.users={distinct // 2}"] if distinct > 1 else []
    if channels > distinct:
        remedies.append("call the time or subcarrier axis drop in `axes`, which lets both sides see the same users")
    return InputError(
        f"it has {distinct} distinct users, too few to train on {users} and hold out {users} others: "
        + (", or ".join(remedies) or "more are needed")
    )
