"""Divides a table's users between training and evaluation, so that no user is on both sides."""

from dataclasses import dataclass

import numpy as np

from tf_edn.data.table import ChannelTable
from tf_edn.errors import InputError

# The split does not follow config.seed, so that every run on a file is judged on the same users.
_SPLIT_SEED = 0


@dataclass(frozen=True)
class WholeDrops:
    rows: np.ndarray  # [drops, K]

    def pick(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """The rows [count, K] of `count` drops, which repeat only when they run out."""
        rounds, rest = divmod(count, len(self.rows))
        every = [rng.permutation(len(self.rows)) for _ in range(rounds)]
        return self.rows[np.concatenate([*every, rng.choice(len(self.rows), rest, replace=False)])]

    def __str__(self) -> str:
        return f"{len(self.rows):,} drops"


class Pool:
    """Draws K different users for each drop, all at the same time or subcarrier sample."""

    def __init__(self, rows: np.ndarray, owners: np.ndarray, users: int) -> None:
        """rows and owners: [channels], each channel's row and the number of the user that it belongs to."""
        order = np.argsort(owners, kind="stable")
        self.rows, self.owners = rows[order], owners[order]
        self._samples = np.unique(owners, return_counts=True)[1]
        self._starts = np.cumsum(self._samples) - self._samples
        self._users = users

    def pick(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """The rows [count, K] of `count` drops."""
        chosen = np.empty((count, self._users), int)
        for drop in chosen:
            drop[:] = rng.choice(len(self._samples), self._users, replace=False)
        sample = (rng.random((count, 1)) * self._samples[chosen]).astype(int)
        return self.rows[self._starts[chosen] + sample]

    def __str__(self) -> str:
        return f"a pool of {len(self._samples):,} users"


Share = WholeDrops | Pool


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
            return WholeDrops(rows[~held]), WholeDrops(rows[held])
    rows = table.places[table.present[table.places]]
    owners = table.owners[rows]
    held = _hold_out(owners, fresh[rows], held_out, least=users)
    if held is None:
        distinct = len(np.unique(owners))
        raise _too_few(distinct, len(rows), users) if distinct < 2 * users else too_few_unseen(table, users, fresh)
    return Pool(rows[~held], owners[~held], users), Pool(rows[held], owners[held], users)


def share_of(table: ChannelTable, users: int, chosen: np.ndarray) -> Share | None:
    """The `chosen` rows, bool [rows], as drops of `users`. None if they do not fill one."""
    chosen = chosen & table.present
    whole = chosen[table.places].all(axis=1)
    if _keeps_drops(table, users, chosen) and whole.any():
        return WholeDrops(table.places[whole])
    rows = table.places[chosen[table.places]]
    return Pool(rows, table.owners[rows], users) if len(np.unique(table.owners[rows])) >= users else None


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
