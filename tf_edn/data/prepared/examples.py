"""Between channel sets and the examples that a prepared dataset stores."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from tf_edn import limits
from tf_edn.channels.analog import fixed_analog
from tf_edn.channels.drops import ChannelSource
from tf_edn.config import Config
from tf_edn.data.channel_set import ChannelSet
from tf_edn.data.reading import Sizes
from tf_edn.data.reading.store import Store
from tf_edn.data.split import Pool
from tf_edn.data.stored_source import StoredSource
from tf_edn.data.table import ChannelTable
from tf_edn.errors import InputError

Example = dict[str, np.ndarray]

_DRAWN_AT_ONCE = 64


@dataclass(frozen=True)
class Examples:
    splits: dict[str, Iterator[Example]]
    # "pool": whether an example is one user. "mean_gain": the raw mean of |h|², or None if simulated.
    # "split_for": the system.users and data.held_out that stored channels were split for.
    metadata: dict[str, Any]


def examples_of(channels: ChannelSet, drops: int) -> Examples:
    """All of a stored set, or `drops` of a simulated one."""
    config, train, test = channels.config, channels.train, channels.held_out
    system = config.system
    if isinstance(train, StoredSource) and isinstance(test, StoredSource):
        metadata = {
            "pool": isinstance(train.share, Pool),
            "mean_gain": train.table.mean_gain,
            "split_for": [system.users, config.data.held_out],
        }
        return Examples({"train": _stored(train), "test": _stored(test)}, metadata)
    values = system.samples * system.user_antennas * system.array.antennas
    most = min(limits.MAX_FILE_CHANNELS, limits.MAX_FILE_VALUES // values) // system.users
    if not 2 <= drops <= most:
        raise InputError(f"`drops` should be from 2 to {most:,}, got {drops:,}")
    held = int(np.clip(round(config.data.held_out * drops), 1, drops - 1))
    splits = {"train": _simulated(train, config.seed, 0, drops - held), "test": _simulated(test, config.seed, 1, held)}
    return Examples(splits, {"pool": False, "mean_gain": None})


def _simulated(source: ChannelSource, seed: int, split: int, count: int) -> Iterator[Example]:
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(split,)))
    for start in range(0, count, _DRAWN_AT_ONCE):
        drops = source.draw(rng, min(_DRAWN_AT_ONCE, count - start))
        for at, channel in enumerate(drops.channel):
            analog = {} if drops.analog is None else {"analog": _pairs(drops.analog[at])}
            yield {"channel": _pairs(channel), "owner": np.array(start + at, np.int64), **analog}


def _stored(source: StoredSource) -> Iterator[Example]:
    for rows in source.share.rows.reshape(len(source.share.rows), -1):
        yield {"channel": _pairs(source.scaled(rows)), "owner": np.array(source.table.owners[rows[0]], np.int64)}


def table_of(
    batches: Iterable[Example], sizes: tuple[int, int], metadata: dict[str, Any], config: Config
) -> ChannelTable:
    """The table of a train and a test split with these `sizes`, whose examples arrive in batches."""
    stores: dict[str, Store] = {}
    done, count = 0, sum(sizes)
    for batch in batches:
        if not stores:
            _check_fits(batch, metadata["pool"], config)
            if count * math.prod(batch["channel"].shape[1:-1]) > limits.MAX_FILE_VALUES:
                raise InputError(f"it is past the limit of {limits.MAX_FILE_VALUES:,} values")
            stores = {name: Store((count, *part.shape[1:]), part.dtype) for name, part in batch.items()}
        for name, part in batch.items():
            stores[name].view()[done : done + len(part)] = part
        done += len(batch["owner"])
    if done != count:
        raise InputError(f"it has {done:,} of its {count:,} examples: prepare it again")
    channels, in_test, gain = _complex(stores["channel"].view()), np.arange(count) >= sizes[0], metadata["mean_gain"]
    rows = count * channels.shape[1]
    return ChannelTable(
        name=str(config.data.dataset),
        channels=channels.reshape(rows, *channels.shape[2:]),
        present=np.ones(rows, bool),
        places=np.arange(rows).reshape(count, -1),
        # Each split may count its owners from 0.
        scenes=2 * stores["owner"].view() + in_test,
        mean_gain=gain,
        unit=1.0 if gain is None else gain**-0.5,
        reserved=in_test.repeat(channels.shape[1]),
        split_for=tuple(metadata["split_for"]) if "split_for" in metadata else None,
        analog=_complex(stores["analog"].view()) if "analog" in stores else None,
    )


def _check_fits(batch: Example, pool: bool, config: Config) -> None:
    sizes, (_, users, *band, rx, tx, _) = Sizes.of(config.system), batch["channel"].shape
    samples = band[0] if band else None
    if rx != sizes.rx or tx not in sizes.tx or samples != sizes.subcarriers or not (pool or users == sizes.users):
        stored = "" if pool else f"drops of {users} users with "
        raise InputError(
            f"it has {stored}{Sizes(users, rx, (tx,), samples)}, but the config has {sizes.users} users, {sizes}"
        )
    fixed, system = fixed_analog(config), config.system
    if "analog" not in batch:
        fits = system.beamforming != "near-hybrid"
    else:
        analog = _complex(batch["analog"])
        fits = system.hybrid and analog.shape[1:] == (system.array.antennas, system.ports)
        fits = fits and (fixed is None or np.allclose(analog, fixed, atol=1e-5))
    if not fits:
        raise InputError(f"it was not prepared for this config's {system.beamforming} beamforming")


def _pairs(values: np.ndarray) -> np.ndarray:
    return np.stack([values.real, values.imag], axis=-1).astype(np.float32)


def _complex(pairs: np.ndarray) -> np.ndarray:
    return pairs.view(np.complex64)[..., 0]
