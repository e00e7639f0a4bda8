"""Channels as a tensorflow-datasets dataset with fixed train and test splits. It never goes online.

An example is a drop, or one user's channel if the file is a pool:
    channel  float32 [users, rx, tx, 2]  real and imaginary parts, at an SNR of 0 dB
    owner    int64                       the same for every sample of one user
    analog   float32 [antennas, N, 2]    in simulated hybrid systems
"""

import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import tensorflow_datasets as tfds
from tensorflow_datasets.core.utils import gcs_utils

from tf_edn.atomic import atomic_folder
from tf_edn.config import Config
from tf_edn.data.examples import DATASET_VERSION, SPLITS, Example, Examples, examples_of, source_of
from tf_edn.data.file_source import FileSource
from tf_edn.data.scaling import choose_scale
from tf_edn.errors import InputError

# The library has no public switch for its cloud look-ups.
gcs_utils._is_gcs_disabled = True

_RELEASE = f"{DATASET_VERSION}.0.0"


class ChannelsBuilder(tfds.core.GeneratorBasedBuilder, skip_registration=True):  # type: ignore[call-arg]
    VERSION = tfds.core.Version(_RELEASE)

    def __init__(self, name: str, examples: Examples, data_dir: str | Path) -> None:
        self.name, self._examples = name, examples
        super().__init__(data_dir=data_dir)

    def _info(self) -> tfds.core.DatasetInfo:
        first = next(self._examples.splits["train"]())
        features = {
            name: tfds.features.Tensor(shape=value.shape, dtype=value.dtype, encoding="bytes")
            for name, value in first.items()
        }
        return tfds.core.DatasetInfo(
            builder=self,
            description="Downlink MIMO channels for tf-edn, with y = Hx.",
            features=tfds.features.FeaturesDict(features),
            metadata=tfds.core.MetadataDict(self._examples.metadata),
            disable_shuffling=True,
        )

    def _split_generators(self, dl_manager: Any) -> dict[str, Any]:
        return {split: self._generate_examples(split) for split in SPLITS}

    def _generate_examples(self, split: str) -> Iterator[tuple[int, Example]]:
        yield from enumerate(self._examples.splits[split]())


def prepare_dataset(name: str, config: Config, drops: int, overwrite: bool = False) -> tuple[Path, dict[str, int]]:
    """Store the config's file, or `drops` simulated drops. Returns the folder and each split's size."""
    folder = _folder(name, config)
    if folder.exists() and not overwrite:
        raise InputError(f"{folder} exists: choose another name, or pass --overwrite")
    examples = examples_of(config, drops)
    with atomic_folder(folder) as draft, tempfile.TemporaryDirectory(dir=draft) as scratch:
        builder = ChannelsBuilder(name, examples, scratch)
        builder.download_and_prepare(download_config=tfds.download.DownloadConfig(try_download_gcs=False))
        sizes = {split: builder.info.splits[split].num_examples for split in SPLITS}
        Path(builder.data_dir).rename(draft / _RELEASE)
    return folder, sizes


def read_dataset(config: Config, scale: float | None) -> tuple[FileSource, FileSource, float | None, tuple[str, ...]]:
    """As `open_file`, for config.data.dataset. The test split is the held-out share."""
    import tensorflow as tf

    folder = _folder(str(config.data.dataset), config)
    if not (folder / _RELEASE / "metadata.json").is_file():
        if any(int(release.name.split(".")[0]) > DATASET_VERSION for release in folder.glob("[0-9].*.*")):
            raise InputError(f"{folder} is newer than this release reads ({_RELEASE}): upgrade tf-edn")
        raise InputError(f"no channel dataset at {folder}: make it with 'tf-edn prepare', or give --dataset-dir")
    try:
        builder = tfds.builder_from_directory(folder / _RELEASE)
        metadata, factor, notes = dict(builder.info.metadata), 1.0, []
        if (gain := metadata["mean_gain"]) is None:
            scale = None
        else:
            scale, note = choose_scale(gain, config.system.snr_db, config.data.noise_power, scale)
            factor, notes = scale * gain**0.5 / 10 ** (config.system.snr_db / 20), [note]
        train, test = (
            source_of(_batches(builder, split), builder.info.splits[split].num_examples, metadata, config, factor)
            for split in SPLITS
        )
    except InputError as error:
        raise InputError(f"{folder}: {error}") from None
    except (tf.errors.OpError, OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{folder} is damaged: prepare it again ({str(error).splitlines()[0][:200]})") from error
    return train, test, scale, (f"{folder.name}: training on {train.share}, holding out {test.share}", *notes)


def _batches(builder: Any, split: str) -> Iterator[dict[str, np.ndarray]]:
    return builder.as_dataset(split=split).batch(256).as_numpy_iterator()


def _folder(name: str, config: Config) -> Path:
    if not re.fullmatch(r"[a-z][a-z0-9_]*", name):
        raise InputError(
            f"a dataset's name is lower-case letters, digits and underscores, such as my_site: got {name!r}"
        )
    return Path(config.data.dataset_dir or tfds.core.constants.DATA_DIR).expanduser() / name
