"""Between sources of drops and the examples that a prepared dataset stores."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from tf_edn import limits
from tf_edn.channels.analog import fixed_analog
from tf_edn.channels.drops import ChannelSource
from tf_edn.channels.simulate import simulator
from tf_edn.config import Config
from tf_edn.data.file_source import FileSource, expected_sizes, open_file
from tf_edn.data.split import Pool, Share, WholeDrops
from tf_edn.data.store import Store
from tf_edn.errors import InputError

DATASET_VERSION = 1
SPLITS = ("train", "test")

Example = dict[str, np.ndarray]

_DRAWN_AT_ONCE = 64


@dataclass(frozen=True)
class Examples:
    splits: dict[str, Callable[[], Iterator[Example]]]
    # "pool": whether an example is one user. "mean_gain": the file's raw mean of |h|², or None if simulated.
    metadata: dict[str, Any]


def examples_of(config: Config, drops: int) -> Examples:
    if config.data.path is not None:
        if config.data.noise_power is not None:
            raise InputError("a dataset keeps the file's raw gain: give the noise power when you train on it")
        train, test, scale, _ = open_file(config, None, split=True)
        metadata = {"pool": isinstance(train.share, Pool), "mean_gain": 10 ** (config.system.snr_db / 10) / scale**2}
        return Examples({"train": partial(_stored, train), "test": partial(_stored, test)}, metadata)
    if config.channel.model == "file":
        raise InputError(f"the config {config.name!r} takes its channels from a file: give one with --data")
    system = config.system
    most = min(limits.MAX_FILE_CHANNELS, limits.MAX_FILE_VALUES // (system.user_antennas * system.array.antennas))
    if not 2 <= drops <= most // system.users:
        raise InputError(f"--drops should be from 2 to {most // system.users:,}, got {drops:,}")
    source, held = simulator(config), int(np.clip(round(config.data.held_out * drops), 1, drops - 1))
    splits: dict[str, Callable[[], Iterator[Example]]] = {
        "train": partial(_simulated, source, (config.seed, 0), drops - held),
        "test": partial(_simulated, source, (config.seed, 1), held),
    }
    return Examples(splits, {"pool": False, "mean_gain": None})


def _simulated(source: ChannelSource, seed: tuple[int, int], count: int) -> Iterator[Example]:
    rng = np.random.default_rng(np.random.SeedSequence(seed[0], spawn_key=seed[1:]))
    for start in range(0, count, _DRAWN_AT_ONCE):
        drops = source.draw(rng, min(_DRAWN_AT_ONCE, count - start))
        for at, channel in enumerate(drops.channel):
            analog = {} if drops.analog is None else {"analog": _pairs(drops.analog[at])}
            yield {"channel": _pairs(channel), "owner": np.array(start + at, np.int64), **analog}


def _stored(source: FileSource) -> Iterator[Example]:
    share = source.share
    owners = share.owners if isinstance(share, Pool) else range(len(share.rows))
    for rows, owner in zip(share.rows, owners, strict=True):
        yield {"channel": _pairs(source.scaled(np.atleast_1d(rows))), "owner": np.array(owner, np.int64)}


def source_of(
    batches: Iterable[Example], count: int, metadata: dict[str, Any], config: Config, factor: float
) -> FileSource:
    """The source of a split's `count` examples, which arrive in batches."""
    stores: dict[str, Store] = {}
    done = 0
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
        raise InputError(f"a split has {done:,} of its {count:,} examples: prepare it again")
    channels, owners, users = _complex(stores["channel"].view()), stores["owner"].view(), config.system.users
    share: Share = WholeDrops(np.arange(count * channels.shape[1]).reshape(count, -1))
    if metadata["pool"]:
        if (distinct := len(np.unique(owners))) < users:
            raise InputError(f"a split has {distinct} users, fewer than system.users ({users})")
        share = Pool(np.arange(count), owners, users)
    analog = _complex(stores["analog"].view()) if "analog" in stores else fixed_analog(config)
    return FileSource(channels.reshape(-1, *channels.shape[2:]), share, factor, analog)


def _check_fits(batch: Example, pool: bool, config: Config) -> None:
    sizes, (_, users, rx, tx, _) = expected_sizes(config), batch["channel"].shape
    if rx != sizes.rx or tx not in sizes.tx or not (pool or users == sizes.users):
        stored = "" if pool else f"drops of {users} users with "
        raise InputError(
            f"it has {stored}{rx} rx and {tx} tx antennas, but the config has {sizes.users} users, {sizes}"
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
