"""The one source of drops for training, evaluation, export and `prepare`. `encode` reads the same table, unsplit."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, TypeAlias

from numpy.typing import ArrayLike

from tf_edn.channels.drops import ChannelSource
from tf_edn.data.record import Record
from tf_edn.data.table import ChannelTable

if TYPE_CHECKING:
    from tf_edn.config import Config


@dataclass(frozen=True, eq=False, repr=False)
class ChannelSet:
    """Channels that have been read, scaled and split for one system. Make one with `open`.

    `train.draw(rng, count)` and `held_out.draw(rng, count)` give `Drops` at an SNR of 0 dB, whose `channel` is complex
    [count, K, M, N], or [count, K, F, M, N] in a wideband system. No user is in both shares.

    `scale` takes raw values to noise-normalised ones, and is None for simulated channels. By default it is
    √(10^(snr_db/10) / mean |h|²), and with a noise power P it is 1/√P. `notes` and `warnings` say what was done.
    """

    config: Config
    name: str
    train: ChannelSource
    held_out: ChannelSource
    scale: float | None = None
    table: ChannelTable | None = None
    # What a model has been trained on once it has been through `train`.
    record: Record = field(default_factory=Record)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    # Whether these are simulated only because a model's own channels are not at hand.
    stand_in: bool = False

    @staticmethod
    def open(
        config: str | os.PathLike[str] | Config,
        data: Data | None = None,
        *,
        dataset: str | None = None,
        dataset_dir: str | os.PathLike[str] | None = None,
        key: str | None = None,
        axes: str | None = None,
        conjugate: bool | None = None,
        offset: float | None = None,
        noise_power: float | None = None,
    ) -> ChannelSet:
        """The channels that `tf_edn.fit` would train on with these arguments. Pass it as `data` to read a file once.

        >>> channels = ChannelSet.open("miso-single-cell")
        >>> channels.held_out.draw(np.random.default_rng(0), 5).channel.shape
        (5, 16, 1, 64)
        """
        from tf_edn.data.opening import as_config, for_training
        from tf_edn.data.request import Request

        request = Request(data, dataset, dataset_dir, key, axes, conjugate, offset, noise_power)
        return for_training(as_config(config), request)

    @property
    def fingerprint(self) -> str | None:
        """The SHA-256 of the channels as read, whatever file or array held them. None if they are simulated."""
        return None if self.table is None else self.table.fingerprint

    def __repr__(self) -> str:
        return "\n  ".join([f"ChannelSet of {self.name}", *self.notes, *self.warnings])


Data: TypeAlias = str | os.PathLike[str] | ArrayLike | ChannelSet
