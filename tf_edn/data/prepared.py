"""Channels as a tensorflow-datasets dataset with fixed train and test splits.

An example is a drop, or one user's channel if the channels are a pool:
    channel  float32 [users, rx, tx, 2]  real and imaginary parts, at an SNR of 0 dB; wideband has F after the users
    owner    int64                       the same for every sample of one user or drop
    analog   float32 [antennas, N, 2]    in simulated hybrid systems

The library's builders are not used, as they look online and take a folder's name for a pattern.
"""

import itertools
import json
import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import tensorflow as tf
import tensorflow_datasets as tfds

from tf_edn import limits
from tf_edn.atomic import atomic_folder
from tf_edn.channels.analog import fixed_analog
from tf_edn.channels.drops import ChannelSource
from tf_edn.channels.pool import PoolSource
from tf_edn.config import Config
from tf_edn.data.reading import Sizes
from tf_edn.data.reading.channel_file import allocate
from tf_edn.data.split import Share
from tf_edn.data.table import ChannelTable
from tf_edn.errors import InputError

DATASET_VERSION = 1

_RELEASE = f"{DATASET_VERSION}.0.0"
Example = dict[str, np.ndarray]

_DRAWN_AT_ONCE = 64


def write_dataset(
    folder: Path, config: Config, train: ChannelSource, test: ChannelSource, drops: int
) -> dict[str, int]:
    """Store the channels, or `drops` simulated drops, in place of any dataset at `folder`. Returns split sizes."""
    examples, metadata = _examples(config, train, test, drops)
    with atomic_folder(folder) as draft:
        release = draft / _RELEASE
        release.mkdir()
        splits = []
        for split, stream in examples.items():
            first = next(stream)
            features = tfds.features.FeaturesDict(
                {
                    name: tfds.features.Tensor(shape=v.shape, dtype=v.dtype, encoding="bytes")
                    for name, v in first.items()
                }
            )
            path = release / f"{folder.name}-{split}.tfrecord-00000-of-00001"
            with tf.io.TFRecordWriter(str(path)) as writer:
                count = len([writer.write(features.serialize_example(one)) for one in itertools.chain([first], stream)])
            splits.append(tfds.core.SplitInfo(name=split, shard_lengths=[count], num_bytes=path.stat().st_size))
        info = tfds.core.DatasetInfo(
            builder=tfds.core.DatasetIdentity(folder.name, tfds.core.Version(_RELEASE), str(release), __name__),
            description="Downlink MIMO channels for tf-edn, with y = Hx.",
            features=features,
            metadata=tfds.core.MetadataDict(metadata),
            disable_shuffling=True,
        )
        info.set_file_format("tfrecord")
        info.set_splits(tfds.core.SplitDict(splits))
        info.write_to_directory(release)
    return {split.name: split.num_examples for split in splits}


def read_dataset(config: Config) -> ChannelTable:
    """The channels of config.data.dataset."""
    folder = dataset_folder(str(config.data.dataset), config)
    release = folder / _RELEASE
    if not (release / "metadata.json").is_file():
        if any(int(other.name.split(".")[0]) > DATASET_VERSION for other in folder.glob("[0-9].*.*")):
            raise InputError(f"{folder} is newer than this release reads ({_RELEASE}): upgrade tf-edn")
        raise InputError(f"no channel dataset at {folder}: make it with 'tf-edn prepare', or give `dataset_dir`")
    try:
        info, metadata = (json.loads((release / f"{name}.json").read_bytes()) for name in ("dataset_info", "metadata"))
        sizes = {split["name"]: sum(map(int, split["shardLengths"])) for split in info["splits"]}
        files = [str(path) for split in ("train", "test") for path in sorted(release.glob(f"*-{split}.tfrecord-*"))]
        features = tfds.features.FeatureConnector.from_config(str(release))
        examples = tf.data.TFRecordDataset(files).map(features.deserialize_example)
        batches = examples.batch(256).as_numpy_iterator()
        return _table(batches, [sizes["train"], sizes["test"]], metadata, config)
    except InputError as error:
        raise InputError(f"{folder}: {error}") from None
    except (tf.errors.OpError, OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{folder} is damaged: prepare it again ({str(error).splitlines()[0][:200]})") from error


def dataset_folder(name: str, config: Config) -> Path:
    if not re.fullmatch(r"[a-z][a-z0-9_]*", name):
        raise InputError(
            f"a dataset's name is lower-case letters, digits and underscores, such as my_site: got {name!r}"
        )
    return Path(config.data.dataset_dir or tfds.core.constants.DATA_DIR).expanduser() / name


def _examples(
    config: Config, train: ChannelSource, test: ChannelSource, drops: int
) -> tuple[dict[str, Iterator[Example]], dict[str, Any]]:
    """Each split's examples, and the metadata.

    "pool" says whether an example is one user. "mean_gain" is the raw mean of |h|², or None if simulated. "split_for"
    has the system.users and data.held_out that stored channels were split for.
    """
    system = config.system
    if isinstance(train, PoolSource) and isinstance(test, PoolSource):
        train, test = train.at_rest, test.at_rest
    if isinstance(train, Share) and isinstance(test, Share):
        split_for = [system.users, config.data.held_out]
        metadata = {"pool": train.pool, "mean_gain": train.table.mean_gain, "split_for": split_for}
        return {"train": _stored(train), "test": _stored(test)}, metadata
    values = system.samples * system.user_antennas * system.array.antennas
    most = min(limits.MAX_FILE_CHANNELS, limits.MAX_FILE_VALUES // values) // system.users
    if not 2 <= drops <= most:
        raise InputError(f"`drops` should be from 2 to {most:,}, got {drops:,}")
    held = int(np.clip(round(config.data.held_out * drops), 1, drops - 1))
    splits = {"train": _simulated(train, config.seed, 0, drops - held), "test": _simulated(test, config.seed, 1, held)}
    return splits, {"pool": False, "mean_gain": None}


def _simulated(source: ChannelSource, seed: int, split: int, count: int) -> Iterator[Example]:
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(split,)))
    for start in range(0, count, _DRAWN_AT_ONCE):
        drops = source.draw(rng, min(_DRAWN_AT_ONCE, count - start))
        for at, channel in enumerate(drops.channel):
            analog = {} if drops.analog is None else {"analog": _pairs(drops.analog[at])}
            yield {"channel": _pairs(channel), "owner": np.array(start + at, np.int64), **analog}


def _stored(share: Share) -> Iterator[Example]:
    for rows in share.rows:
        yield {"channel": _pairs(share.channels(rows)), "owner": np.array(share.table.owners[rows[0]], np.int64)}


def _table(batches: Iterable[Example], sizes: list[int], metadata: dict[str, Any], config: Config) -> ChannelTable:
    """The table of a train and a test split with these `sizes`, whose examples arrive in batches."""
    stores, done, count = dict[str, Any](), 0, sum(sizes)
    for batch in batches:
        if not stores:
            _check_fits(batch, metadata["pool"], config)
            if count * math.prod(batch["channel"].shape[1:-1]) > limits.MAX_FILE_VALUES:
                raise InputError(f"it is past the limit of {limits.MAX_FILE_VALUES:,} values")
            stores = {name: allocate((count, *part.shape[1:]), part.dtype) for name, part in batch.items()}
        for name, part in batch.items():
            stores[name]()[done : done + len(part)] = part
        done += len(batch["owner"])
    if done != count:
        raise InputError(f"it has {done:,} of its {count:,} examples: prepare it again")
    channels, in_test, gain = _complex(stores["channel"]()), np.arange(count) >= sizes[0], metadata["mean_gain"]
    rows = count * channels.shape[1]
    return ChannelTable(
        name=str(config.data.dataset),
        channels=channels.reshape(rows, -1, *channels.shape[-2:]),
        present=np.ones(rows, bool),
        places=np.arange(rows).reshape(count, -1),
        # Each split may count its owners from 0.
        scenes=2 * stores["owner"]() + in_test,
        mean_gain=gain,
        unit=1.0 if gain is None else gain**-0.5,
        reserved=in_test.repeat(channels.shape[1]),
        split_for=tuple(metadata["split_for"]) if "split_for" in metadata else None,
        analog=_complex(stores["analog"]()) if "analog" in stores else None,
    )


def _check_fits(batch: Example, pool: bool, config: Config) -> None:
    sizes, (_, users, *band, rx, tx, _) = Sizes.of(config.system), batch["channel"].shape
    if not sizes.fit((samples := math.prod(band), rx, tx)) or not (pool or users == sizes.users):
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
