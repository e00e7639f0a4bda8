"""Channels as a tensorflow-datasets dataset with fixed train and test splits.

An example is a drop, or one user's channel if the channels are a pool:
    channel  float32 [users, rx, tx, 2]  real and imaginary parts, at an SNR of 0 dB; wideband has F after the users
    owner    int64                       the same for every sample of one user or drop
    analog   float32 [antennas, N, 2]    in simulated hybrid systems

The library's builders are not used, as they look online and take a folder's name for a pattern.
"""

import itertools
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import tensorflow as tf
import tensorflow_datasets as tfds

from tf_edn.atomic import atomic_folder
from tf_edn.config import Config
from tf_edn.data.channel_set import ChannelSet
from tf_edn.data.prepared.examples import Example, examples_of, table_of
from tf_edn.data.table import ChannelTable
from tf_edn.errors import InputError

DATASET_VERSION = 1

_RELEASE = f"{DATASET_VERSION}.0.0"


def write_dataset(folder: Path, channels: ChannelSet, drops: int) -> dict[str, int]:
    """Store the channels, or `drops` simulated drops, in place of any dataset at `folder`. Returns split sizes."""
    examples = examples_of(channels, drops)
    with atomic_folder(folder) as draft:
        release = draft / _RELEASE
        release.mkdir()
        splits = []
        for split, stream in examples.splits.items():
            first = next(stream)
            features = _features(first)
            path = release / f"{folder.name}-{split}.tfrecord-00000-of-00001"
            count = _write_records(path, features, itertools.chain([first], stream))
            splits.append(tfds.core.SplitInfo(name=split, shard_lengths=[count], num_bytes=path.stat().st_size))
        info = tfds.core.DatasetInfo(
            builder=tfds.core.DatasetIdentity(folder.name, tfds.core.Version(_RELEASE), str(release), __name__),
            description="Downlink MIMO channels for tf-edn, with y = Hx.",
            features=features,
            metadata=tfds.core.MetadataDict(examples.metadata),
            disable_shuffling=True,
        )
        info.set_file_format("tfrecord")
        info.set_splits(tfds.core.SplitDict(splits))
        info.write_to_directory(release)
    return {split.name: split.num_examples for split in splits}


def _features(example: Example) -> tfds.features.FeaturesDict:
    return tfds.features.FeaturesDict(
        {name: tfds.features.Tensor(shape=v.shape, dtype=v.dtype, encoding="bytes") for name, v in example.items()}
    )


def _write_records(path: Path, features: tfds.features.FeaturesDict, examples: Iterator[Example]) -> int:
    count = 0
    with tf.io.TFRecordWriter(str(path)) as writer:
        for example in examples:
            writer.write(features.serialize_example(example))
            count += 1
    return count


def read_dataset(config: Config) -> ChannelTable:
    """The channels of config.data.dataset."""
    folder = dataset_folder(str(config.data.dataset), config)
    release = folder / _RELEASE
    if not (release / "metadata.json").is_file():
        if any(int(other.name.split(".")[0]) > DATASET_VERSION for other in folder.glob("[0-9].*.*")):
            raise InputError(f"{folder} is newer than this release reads ({_RELEASE}): upgrade tf-edn")
        raise InputError(f"no channel dataset at {folder}: make it with 'tf-edn prepare', or give `dataset_dir`")
    try:
        splits = _json(release / "dataset_info.json")["splits"]
        sizes = {split["name"]: sum(map(int, split["shardLengths"])) for split in splits}
        files = [str(path) for split in ("train", "test") for path in sorted(release.glob(f"*-{split}.tfrecord-*"))]
        features = tfds.features.FeatureConnector.from_config(str(release))
        examples = tf.data.TFRecordDataset(files).map(features.deserialize_example)
        batches = examples.batch(256).as_numpy_iterator()
        return table_of(batches, (sizes["train"], sizes["test"]), _json(release / "metadata.json"), config)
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


def _json(path: Path) -> Any:
    return json.loads(path.read_bytes())
