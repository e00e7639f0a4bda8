"""A run's whole state, as one .npz file that is replaced atomically, and the weights that a bundle carries.

There is no random state to keep: every draw in training is a function of the seed, the stage and the step.
"""

import contextlib
import io
import json
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import IO, Any

import numpy as np

from tf_edn import limits
from tf_edn.atomic import atomic_file
from tf_edn.config import Config, config_from_dict
from tf_edn.errors import InputError
from tf_edn.runs import checkpoint_v1
from tf_edn.runtime.bundle import Bundle

CHECKPOINT_VERSION = 2
CHECKPOINT_FILE = "checkpoint.npz"

Arrays = Mapping[str, np.ndarray]
History = dict[str, dict[str, list[float]]]  # stage, then curve, then one value an epoch


@dataclass
class Progress:
    """How far a run has come."""

    stage: str = "joint"  # then "channel", then "done"
    epoch: int = 0  # the epochs of that stage that are complete
    history: History = field(default_factory=dict)


@dataclass(frozen=True)
class Checkpoint:
    """A model's settings and weights, and what training needs to go on. Reading one needs no TensorFlow."""

    config: Config
    data_scale: float | None
    progress: Progress
    weights: Arrays  # by name, such as "ascent.log_steps"
    optimizers: Arrays = field(default_factory=dict)  # such as "decoder/momentum/ascent.log_steps"
    encoder_id: str | None = None  # what the reports of these weights are known by


def write_checkpoint(path: Path, checkpoint: Checkpoint) -> None:
    header = {
        "config": checkpoint.config.model_dump(mode="json"),
        "data_scale": checkpoint.data_scale,
        "progress": asdict(checkpoint.progress),
        "encoder_id": checkpoint.encoder_id,
    }
    _write(path, header, weights=checkpoint.weights, optimizers=checkpoint.optimizers)


def read_checkpoint(path: Path) -> Checkpoint:
    """A checkpoint of any released version. The archive's CRCs are checked as it is read."""
    with path.open("rb") as file, _opened(file, path, "a checkpoint") as (header, archive):
        config = config_from_dict(header["config"])
        if header["version"] == 1:
            state = checkpoint_v1.named(config, header["counts"], archive)
        else:
            state = _group(archive, "weights"), _group(archive, "optimizers"), header["encoder_id"]
        return Checkpoint(config, header["data_scale"], Progress(**header["progress"]), *state)


def write_weights(path: Path, weights: Arrays) -> None:
    """A bundle's `weights.npz`: a checkpoint's weights alone. Equal weights give equal bytes."""
    _write(path, {}, weights=weights)


def write_arrays(path: Path, header: dict[str, Any], arrays: Arrays) -> None:
    """Any arrays, in a checkpoint's container."""
    _write(path, header, arrays=arrays)


def read_arrays(path: Path) -> tuple[dict[str, Any], Arrays]:
    with path.open("rb") as file, _opened(file, path, "a run's file") as (header, archive):
        return header, _group(archive, "arrays")


def read_trained(source: str | Path | Bundle) -> Checkpoint:
    """The finished model in a run's folder, a bundle or a pretrained name.

    >>> read_trained("uma35").weights["encoder.beams"].shape
    (32, 64)
    """
    if not isinstance(source, Bundle) and (Path(source) / CHECKPOINT_FILE).is_file():
        checkpoint = read_checkpoint(Path(source) / CHECKPOINT_FILE)
        if checkpoint.progress.stage != "done":
            raise InputError(f"{source} has not finished training: continue it with `resume=True`")
        return checkpoint
    bundle = Bundle.open(source)
    manifest = bundle.manifest
    if manifest.weights is None:
        raise InputError(f"the bundle {bundle.path} is of a release that stored no weights in it: give its run instead")
    with _opened(io.BytesIO(bundle.read(manifest.weights)), bundle.path / manifest.weights, "weights") as (_, archive):
        weights = _group(archive, "weights")
    config = config_from_dict(manifest.config)
    return Checkpoint(config, manifest.data_scale, Progress("done"), weights, encoder_id=bundle.encoder_identity)


def _write(path: Path, header: dict[str, Any], **groups: Arrays) -> None:
    text = json.dumps({"version": CHECKPOINT_VERSION} | header).encode()
    members: dict[str, Any] = {
        f"{group}/{name}": value for group, arrays in groups.items() for name, value in arrays.items()
    }
    with atomic_file(path) as temporary, temporary.open("wb") as file:
        np.savez(file, header=np.frombuffer(text, np.uint8), **members)


@contextlib.contextmanager
def _opened(file: IO[bytes], path: Path, kind: str) -> Iterator[tuple[dict[str, Any], Arrays]]:
    """The header and the arrays. Whatever goes wrong while they are read is put down to damage."""
    try:
        with zipfile.ZipFile(file) as listing:
            if sum(member.file_size for member in listing.infolist()) > limits.MAX_LOADED_BYTES:
                raise InputError(f"{path} unpacks to more than the limit of {limits.MAX_LOADED_BYTES >> 20} MiB")
        with np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            header = json.loads(archive["header"].tobytes())
            if header["version"] > CHECKPOINT_VERSION:
                raise InputError(
                    f"{path} has checkpoint format {header['version']}, "
                    f"and this tf-edn reads up to {CHECKPOINT_VERSION}: upgrade tf-edn"
                )
            yield header, archive
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"{path} is damaged, or is not {kind} ({error})") from error


_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, LookupError, MemoryError, RuntimeError, TypeError, ValueError)


def _group(archive: Arrays, group: str) -> Arrays:
    return {key.partition("/")[2]: archive[key] for key in archive if key.startswith(f"{group}/")}
