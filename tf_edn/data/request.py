"""From a caller's data arguments and a config to the table of channels that they mean."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from tf_edn.config import Config, config_from_dict
from tf_edn.data.channel_set import ChannelSet, Data
from tf_edn.data.reading import Sizes
from tf_edn.data.record import Record, TrainingSet
from tf_edn.data.table import ARRAY, ChannelTable
from tf_edn.errors import InputError

READING = ("key", "axes", "conjugate", "offset", "noise_power")


@dataclass(frozen=True, eq=False)
class Request:
    """The arguments that `fit`, `evaluate`, `export` and `prepare` share. None leaves the config's setting."""

    data: Data | None = None
    dataset: str | None = None
    dataset_dir: str | os.PathLike[str] | None = None
    key: str | None = None
    axes: str | None = None
    conjugate: bool | None = None
    offset: float | None = None
    noise_power: float | None = None

    @property
    def names_channels(self) -> bool:
        return self.data is not None or self.dataset is not None

    @property
    def reading(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in READING if getattr(self, name) is not None}


@dataclass(frozen=True, eq=False)
class Found:
    config: Config  # whose data section now says where the channels came from, and how they were read
    table: ChannelTable | None  # None if they are simulated as they are needed
    notes: list[str] = field(default_factory=list)


def find(config: Config, request: Request, record: Record | None = None, progress: bool = False) -> Found:
    """Read the channels. The config's way of reading is kept for its own, which `record` knows at any path."""
    if request.data is not None and request.dataset is not None:
        raise InputError("`data` and `dataset` are both given: channels come from one of them")
    if isinstance(request.data, ChannelSet):
        return _reuse(config, request, request.data)
    before, source = config.data, request.data
    place: dict[str, Any] = {} if request.dataset_dir is None else {"dataset_dir": absolute(request.dataset_dir)}
    if request.names_channels:
        path = absolute(source) if isinstance(source, str | os.PathLike) else None if source is None else ARRAY
        place |= {"path": path, "dataset": request.dataset}
    wanted = with_data(config, place | request.reading)
    for name in request.reading:
        if wanted.data.path is None and not (name == "noise_power" and wanted.data.dataset):
            raise InputError(f"`{name}` describes a channel file or array: give one with `data`")

    latest = record.sets[-1] if record and record.sets else None
    moved = request.names_channels and not _same_place(before.path, wanted.data.path)
    if latest is None and wanted.data.path == ARRAY == Path(before.path or "").name:
        moved = False  # A run's config, with nothing to tell its array from another.
    may_be_own = latest and not latest.prepared and wanted.data.path and (moved or wanted.data.axes is None)
    if latest and may_be_own and (own := _as_training_data(latest, wanted, request, moved)):
        return own
    # How one file was read says nothing about another.
    dropped = {name: value for name, value in _set(reading_of(config)).items() if name not in request.reading}
    if not (moved and dropped and before.path):
        return Found(wanted, read_table(wanted, source, progress))
    wanted = with_data(wanted, {name: False if name == "conjugate" else None for name in dropped})
    note = f"these are not the channels of {Path(before.path).name}, so they are read without its {_words(dropped)}"
    return Found(wanted, read_table(wanted, source), [note])


def _as_training_data(entry: TrainingSet, config: Config, request: Request, moved: bool) -> Found | None:
    """None if they are other channels. Their axes are not inferred again, as another K would change the answer."""
    table = read_or_none(as_trained(entry, config, config.data.path), request.data)
    if table is None or table.file is None or not entry.holds(table):
        return None
    then = {name: entry.reading[name] for name in ("key", "conjugate", "offset")}
    if moved:
        config = with_data(config, then | _set(reading_of(config)) | request.reading)
    kept = {name: value for name, value in _set(reading_of(config)).items() if name not in request.reading}
    notes = [f"these are the training channels, so they are read as then: {_words(kept)}"] if moved and kept else []
    axes = config.data.axes or table.file.axes
    if axes not in (entry.reading["axes"], table.file.axes) or any(getattr(config.data, n) != then[n] for n in then):
        return Found(config, read_table(with_data(config, {"axes": axes}), request.data), notes)
    return Found(config, table, notes)


def as_trained(entry: TrainingSet, config: Config, path: str | None) -> Config:
    """A config that reads `path` as the run of `entry` read its data."""
    system = config.system.model_copy(update={"users": entry.users})
    data = config.data.model_copy(update=entry.reading | {"path": path, "dataset": None})
    return config.model_copy(update={"system": system, "data": data})


def read_table(config: Config, source: Any = None, progress: bool = False) -> ChannelTable | None:
    """The channels that the config's data section names. `source` is the array, if it names one."""
    data, system = config.data, config.system
    if data.dataset is not None:
        from tf_edn.startup import using_tensorflow

        with using_tensorflow():
            from tf_edn.data.prepared.dataset import read_dataset

            return read_dataset(config)
    if data.path is not None:
        if system.beamforming == "near-hybrid":
            raise InputError(
                "near-hybrid needs each drop's user positions, which a channel file lacks: "
                "leave out `data`, or use digital or far-hybrid beamforming"
            )
        if source is None and Path(data.path).name == ARRAY:
            raise InputError("this model was trained on an array, which is not kept: give channels with `data`")
        from_array = source is not None and not isinstance(source, str | os.PathLike)
        return ChannelTable.read(source if from_array else data.path, Sizes.of(system), reading_of(config))
    if config.channel.model == "tr38901":
        from tf_edn.channels.tr38901 import pool_file

        axes = "user,subcarrier,rx,tx" if system.wideband else "user,rx,tx"
        return ChannelTable.read(pool_file(config, progress), Sizes.of(system), {"axes": axes})
    if config.channel.model == "file":
        raise InputError(f"the config {config.name!r} takes its channels from a file: give one with `data`")
    return None


def read_or_none(config: Config, source: Any = None) -> ChannelTable | None:
    try:
        return read_table(config, source)
    except InputError:
        return None


def reading_of(config: Config) -> dict[str, Any]:
    return {name: getattr(config.data, name) for name in READING}


def with_data(config: Config, changes: dict[str, Any]) -> Config:
    """Unlike `override_config`, this leaves paths as they are."""
    settings = config.model_dump()
    return config_from_dict(settings | {"data": settings["data"] | changes})


def absolute(path: str | os.PathLike[str]) -> str:
    return str(Path(path).expanduser().absolute())


def _set(reading: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in reading.items() if value is not None and value is not False}


def _words(reading: dict[str, Any]) -> str:
    return ", ".join(f"`{name}={value!r}`" for name, value in reading.items())


def _same_place(before: str | None, now: str | None) -> bool:
    """A bundle keeps only the name of its file."""
    if before is None or now is None or ARRAY in (Path(before).name, now):
        return False
    return Path(now).name == before or Path(before).resolve() == Path(now).resolve()


def _reuse(config: Config, request: Request, channels: ChannelSet) -> Found:
    if request.reading:
        raise InputError(f"a ChannelSet has been read already: give `{next(iter(request.reading))}` when you open it")
    theirs = channels.config.model_dump()
    data = theirs["data"] | {"held_out": config.data.held_out}
    config = config_from_dict(config.model_dump() | {"data": data, "channel": theirs["channel"]})
    if channels.table is None or config.data.path is None:
        return Found(config, read_table(config))
    if not channels.table.fits(sizes := Sizes.of(config.system)):
        shape = list(channels.table.channels.shape[1:])
        raise InputError(f"the channels of this ChannelSet are {shape}, but the system has {sizes}")
    return Found(config, channels.table)
