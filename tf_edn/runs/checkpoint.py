"""A run's whole state, as one .npz file that is replaced atomically.

There is no random state to keep: every draw in training is a function of the seed, the stage and the step.
"""

import json
import zipfile
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from tf_edn.atomic import atomic_file
from tf_edn.config import Config, config_from_dict
from tf_edn.errors import InputError

CHECKPOINT_VERSION = 1

History = dict[str, dict[str, list[float]]]  # stage, then curve, then one value an epoch


@dataclass
class Progress:
    """How far a run has come."""

    stage: str = "joint"  # then "channel", then "done"
    epoch: int = 0  # the epochs of that stage that are complete
    history: History = field(default_factory=dict)


@dataclass(frozen=True)
class Checkpoint:
    config: Config
    data_scale: float | None
    progress: Progress
    arrays: Mapping[str, list[np.ndarray]]  # the model's "weights", and each optimizer's state by its name


def write_checkpoint(path: Path, checkpoint: Checkpoint) -> None:
    header = {
        "version": CHECKPOINT_VERSION,
        "config": checkpoint.config.model_dump(mode="json"),
        "data_scale": checkpoint.data_scale,
        "progress": asdict(checkpoint.progress),
        "counts": {group: len(values) for group, values in checkpoint.arrays.items()},
    }
    members: dict[str, Any] = {
        f"{group}/{position}": value
        for group, values in checkpoint.arrays.items()
        for position, value in enumerate(values)
    }
    with atomic_file(path) as temporary, temporary.open("wb") as file:
        np.savez(file, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **members)


def read_checkpoint(path: Path) -> Checkpoint:
    """The archive's CRCs are checked as it is read."""
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            header = json.loads(archive["header"].tobytes())
            if header["version"] > CHECKPOINT_VERSION:
                raise InputError(
                    f"{path} has checkpoint format {header['version']}, "
                    f"and this tf-edn reads up to {CHECKPOINT_VERSION}: upgrade tf-edn"
                )
            arrays = {
                group: [archive[f"{group}/{position}"] for position in range(count)]
                for group, count in header["counts"].items()
            }
        return Checkpoint(
            config_from_dict(header["config"]), header["data_scale"], Progress(**header["progress"]), arrays
        )
    except InputError:
        raise
    except (zipfile.BadZipFile, EOFError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged, or is not a checkpoint ({error})") from error
