"""A run's whole state, as one .npz file that is replaced atomically, and the weights that a bundle carries.

There is no random state to keep: every draw in training is a function of the seed, the stage and the step.
"""

import logging
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from functools import cache
from pathlib import Path

import numpy as np

from tf_edn.archive import Arrays, DamagedError, open_archive, write_archive
from tf_edn.atomic import atomic_file
from tf_edn.config import Config, config_from_dict
from tf_edn.errors import InputError
from tf_edn.runs import checkpoint_v1
from tf_edn.runtime.bundle import Bundle

CHECKPOINT_VERSION = 2
CHECKPOINT_FILE = "checkpoint.npz"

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


def spare_of(path: Path) -> Path:
    """The checkpoint before the one at `path`, or its copy once training has finished."""
    return path.with_suffix(".spare.npz")


def write_checkpoint(path: Path, checkpoint: Checkpoint) -> None:
    header = {
        "version": CHECKPOINT_VERSION,
        "config": checkpoint.config.model_dump(mode="json"),
        "data_scale": checkpoint.data_scale,
        "progress": asdict(checkpoint.progress),
        "encoder_id": checkpoint.encoder_id,
    }
    _keep_spare(path)
    write_archive(path, header, _grouped("weights", checkpoint.weights) | _grouped("optimizers", checkpoint.optimizers))
    if checkpoint.progress.stage == "done":
        _keep_spare(path)


def read_checkpoint(path: Path) -> Checkpoint:
    """A checkpoint of any released version, verified whole. If it is damaged, its spare, with a warning."""
    try:
        return _parse(path.read_bytes(), path)
    except DamagedError as damage:
        with suppress(FileNotFoundError, DamagedError):
            spare = _parse(spare_of(path).read_bytes(), spare_of(path))
            _warn_once(f"{damage}: {spare_of(path).name} takes its place", path.stat().st_mtime_ns)
            return spare
        raise


def write_weights(path: Path, weights: Arrays) -> None:
    """A bundle's `weights.npz`: a checkpoint's weights alone. Equal weights give equal bytes."""
    write_archive(path, {"version": CHECKPOINT_VERSION}, _grouped("weights", weights))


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
    if manifest.weights is None and manifest.side:
        raise InputError(f"{bundle.path} holds only the {manifest.side}'s graphs, and this needs both ends' weights")
    if manifest.weights is None:
        raise InputError(f"the bundle {bundle.path} is of a release that stored no weights in it: give its run instead")
    content, path = bundle.read(manifest.weights), bundle.path / manifest.weights
    with open_archive(content, path, "weights", CHECKPOINT_VERSION) as (_, archive):
        weights = _group(archive, "weights")
    config = config_from_dict(manifest.config)
    return Checkpoint(config, manifest.data_scale, Progress("done"), weights, encoder_id=bundle.encoder_identity)


def _parse(content: bytes, path: Path) -> Checkpoint:
    with open_archive(content, path, "a checkpoint", CHECKPOINT_VERSION) as (header, archive):
        config = config_from_dict(header["config"])
        if header["version"] == 1:
            state = checkpoint_v1.named(config, header["counts"], archive)
        else:
            state = _group(archive, "weights"), _group(archive, "optimizers"), header["encoder_id"]
        return Checkpoint(config, header["data_scale"], Progress(**header["progress"]), *state)


@cache
def _warn_once(message: str, modified: int) -> None:
    """One command reads a checkpoint several times."""
    logging.getLogger(__name__).warning(message)


def _keep_spare(path: Path) -> None:
    """A damaged checkpoint never replaces a good spare."""
    with suppress(FileNotFoundError, InputError):
        content = path.read_bytes()
        with open_archive(content, path, "a checkpoint", CHECKPOINT_VERSION):
            pass
        with atomic_file(spare_of(path)) as draft:
            draft.write_bytes(content)


def _grouped(group: str, arrays: Arrays) -> dict[str, np.ndarray]:
    return {f"{group}/{name}": value for name, value in arrays.items()}


def _group(archive: Arrays, group: str) -> Arrays:
    return {key.partition("/")[2]: archive[key] for key in archive if key.startswith(f"{group}/")}
