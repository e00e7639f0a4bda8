"""A share of a table as a source of drops."""

from dataclasses import dataclass

import numpy as np

from tf_edn.channels.drops import Drops
from tf_edn.data.scaling import behind_analog, scaled
from tf_edn.data.split import Share
from tf_edn.data.table import ChannelTable


@dataclass(frozen=True, eq=False)
class StoredSource:
    table: ChannelTable
    share: Share
    factor: float  # from the table's values to those of a drop
    analog: np.ndarray | None = None  # complex64 [antennas, N], where it is the same in every drop

    def draw(self, rng: np.random.Generator, count: int) -> Drops:
        rows = self.share.pick(rng, count)
        channel, analog = self.scaled(rows), None
        if self.table.analog is not None:
            analog = self.table.analog[rows[:, 0] // rows.shape[1]]
        elif self.analog is not None:
            channel = behind_analog(channel, self.analog)
            analog = np.broadcast_to(self.analog, (count, *self.analog.shape))
        return Drops(channel, analog, self.table.owners[rows])

    def scaled(self, rows: np.ndarray) -> np.ndarray:
        return scaled(self.table.channels[rows], self.factor)
