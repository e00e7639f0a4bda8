"""Divides a file's users between training and evaluation, so that no user is on both sides.

A channel is addressed by its row, drop * users + user.
"""

from dataclasses import dataclass

import numpy as np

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


def split_users(present: np.ndarray, scenes: np.ndarray, users: int, held_out: float | None) -> tuple[Share, Share]:
    """The training and held-out shares. With `held_out` None, both are the whole file.

    present: bool [drops, stored users], false where a user is blocked. scenes: [drops], as in ChannelFile.
    """
    complete = present.all(axis=1)
    # Drops with a blocked user are left out, unless that would waste most of the file.
    if present.shape[1] == users and 2 * users * complete.sum() >= present.sum():
        rows = np.arange(present.size).reshape(present.shape)[complete]
        if held_out is None:
            return WholeDrops(rows), WholeDrops(rows)
        held = _hold_out(scenes[complete], held_out, least=1)
        if held is not None:
            return WholeDrops(rows[~held]), WholeDrops(rows[held])
    rows = np.flatnonzero(present)
    drop, user = np.divmod(rows, present.shape[1])
    owners = scenes[drop] * present.shape[1] + user
    if held_out is None:
        if (distinct := len(np.unique(owners))) < users:
            raise InputError(f"it has {distinct} users with a channel, fewer than system.users ({users})")
        whole = Pool(rows, owners, users)
        return whole, whole
    held = _hold_out(owners, held_out, least=users)
    if held is None:
        raise _too_few(len(np.unique(owners)), len(rows), users)
    return Pool(rows[~held], owners[~held], users), Pool(rows[held], owners[held], users)


def _hold_out(groups: np.ndarray, share: float, least: int) -> np.ndarray | None:
    """Flags the members of a share of the groups, or None if each side cannot have `least` groups."""
    names, group = np.unique(groups, return_inverse=True)
    if len(names) < 2 * least:
        return None
    count = np.clip(round(share * len(names)), least, len(names) - least)
    return (np.random.default_rng(_SPLIT_SEED).permutation(len(names)) < count)[group]


def _too_few(distinct: int, channels: int, users: int) -> InputError:
    remedies = [f"--set system.users={distinct // 2}"] if distinct > 1 else []
    if channels > distinct:
        remedies.append("call the time or subcarrier axis drop in --axes, which lets both sides see the same users")
    return InputError(
        f"it has {distinct} distinct users, too few to train on {users} and hold out {users} others: "
        + (", or ".join(remedies) or "more are needed")
    )
