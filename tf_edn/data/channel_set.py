"""The one source of drops for training, evaluation, export and `prepare`: read the channels, split and scale them."""

from __future__ import annotations

import logging
import os
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from tf_edn.channels import tr38901
from tf_edn.channels.analog import fixed_analog
from tf_edn.channels.drops import ChannelSource
from tf_edn.channels.pool import PoolSource
from tf_edn.channels.simulate import simulator
from tf_edn.config import Config, config_from_dict, load_config
from tf_edn.config.schema import Carrier
from tf_edn.data.reading import Sizes, read_channel_file
from tf_edn.data.reading.diagnosis import diagnose
from tf_edn.data.record import READING, Record, TrainingSet, reading_of
from tf_edn.data.scale import choose_scale, mean_snr_db
from tf_edn.data.split import Recording, Share, share_of, split, too_few_unseen
from tf_edn.data.table import ChannelTable, found_among
from tf_edn.errors import InputError, naming
from tf_edn.startup import using_tensorflow

logger = logging.getLogger(__name__)

# What `data.path` says of channels that were given as an array.
ARRAY = "<array>"
# A mean SNR this close to the system's goes by that name, and one this far from it may be a matter of units.
_SAME_SNR_DB, _OTHER_UNITS_DB = 0.25, 3


@dataclass(frozen=True, eq=False, repr=False)
class ChannelSet:
    """Channels that have been read, scaled and split for one system. Make one with `open`.

    `train.draw(rng, count)` and `held_out.draw(rng, count)` give `Drops` at an SNR of 0 dB, whose `channel` is complex
    [count, K, M, N], or [count, K, F, M, N] in a wideband system. No user is in both shares. Those of a TR 38.901
    pool, and of a file with a time axis and an `interval`, also give `sequences(rng, count, times)`.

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
        interval: float | None = None,
    ) -> ChannelSet:
        """The channels that `tf_edn.fit` would train on with these arguments. Pass it as `data` to read a file once.

        >>> channels = ChannelSet.open("miso-single-cell")
        >>> channels.held_out.draw(np.random.default_rng(0), 5).channel.shape
        (5, 16, 1, 64)
        """
        request = Request(data, dataset, dataset_dir, key, axes, conjugate, offset, noise_power, interval)
        return for_training(as_config(config), request).diagnosed()

    @property
    def fingerprint(self) -> str | None:
        """The SHA-256 of the channels as read, whatever file or array held them. None if they are simulated."""
        return None if self.table is None else self.table.fingerprint

    def diagnosed(self) -> ChannelSet:
        """With a warning if a user's file seems to have been misread."""
        if self.table is None or self.table.file is None or _is_pool(self.config):
            return self
        return replace(self, warnings=(*self.warnings, *diagnose(self.table.file, self.config.system.array)))

    def at_true_snr(self) -> ChannelSet:
        """The same channels to score, with their mean SNR as system.snr_db, so that a report states the true SNR.

        The two differ where the scale came from a noise power or from training.
        """
        share = self.held_out.at_rest if isinstance(self.held_out, PoolSource) else self.held_out
        if not isinstance(share, Share) or share.table.mean_gain is None or self.scale is None:
            return self
        nominal, true = self.config.system.snr_db, round(mean_snr_db(share.table.mean_gain, self.scale), 1)
        if abs(true - nominal) < _SAME_SNR_DB:
            return self
        config = self.config.model_copy(update={"system": self.config.system.model_copy(update={"snr_db": true})})
        in_doubt = abs(true - nominal) > _OTHER_UNITS_DB and config.data.noise_power is None and not _is_pool(config)
        warning = (
            f"at the scale recorded in training these channels have a mean SNR of {true:g} dB, and are scored there. "
            f"If they are in other units than the training data, pass `rescale=True` for the system's {nominal:g} dB"
        )
        held_out = _source(config, share, share.factor * 10 ** ((nominal - true) / 20))
        return replace(self, config=config, held_out=held_out, warnings=(*self.warnings, *[warning] * in_doubt))

    def log(self) -> None:
        for line in self.notes:
            logger.info(line)
        for line in self.warnings:
            logger.warning(line)

    def __repr__(self) -> str:
        return "\n  ".join([f"ChannelSet of {self.name}", *self.notes, *self.warnings])


Data: TypeAlias = str | os.PathLike[str] | ArrayLike | ChannelSet
_Found: TypeAlias = tuple[Config, ChannelTable | None, list[str]]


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
    interval: float | None = None

    @property
    def names_channels(self) -> bool:
        return self.data is not None or self.dataset is not None

    @property
    def reading(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in READING if getattr(self, name) is not None}


def for_training(
    config: Config, request: Request, earlier: Record | None = None, progress: bool = False, resumed: Path | None = None
) -> ChannelSet:
    """Nothing that `earlier` has seen is held out, and the result's record adds the training share to it.

    If the run in `resumed` goes on, `earlier` ends with its own entry, and the channels are split as when it began.
    """
    record = earlier or Record()
    config, table, notes = _find(config, request, record, progress)
    if table is None:
        return simulated(config, record)
    if resumed:
        if not record.sets or record.sets[-1].holds(table) is False:
            raise InputError(f"cannot resume {resumed}: its channel data has changed since it was started")
        record = Record(record.sets[:-1])
    record, seen, warnings = record.recall(table, config, partial(_reread, config, request))
    users, share = config.system.users, config.data.held_out
    with naming(config.data.path or table.name):
        train, held_out = split(table, users, share, seen)

    rows, held_rows = train.rows.ravel(), held_out.rows.ravel()
    notes += _left_out(table, len(rows) + len(held_rows))
    repeated = held_rows[found_among(table.signatures[held_rows], table.signatures[rows])]
    if len(repeated) and (
        distinct := share_of(table, users, table.same_users(held_rows) & ~table.same_users(repeated))
    ):
        held_out = distinct
        notes.append(f"left out {len(repeated):,} held-out channels that repeat a training one")
    elif len(repeated):
        warnings.append("the held-out channels repeat training ones, so their figures say nothing of new users")
    notes.append(f"training on {train}, holding out {held_out}")

    reading, prepared = reading_of(config) | {"axes": table.file and table.file.axes}, table.reserved is not None
    added = table.signatures[rows[~seen[rows]]]
    entry = TrainingSet(table.name, prepared, reading, users, share, table.mean_gain, table.fingerprint, added)
    return _scaled(config, train, held_out, None, Record((*record.sets, entry)), notes, warnings)


def for_testing(
    config: Config, request: Request, record: Record, scale: float | None, trained: Config, progress: bool = False
) -> ChannelSet:
    """Every user that `record` has not seen is held out. `scale` is a recorded one, or None to scale as a whole."""
    config, table, notes = _find(config, request, record, progress)
    if table is None:
        return simulated(config, record)
    record, seen, warnings = record.recall(table, config, partial(_reread, config, request))
    users, known = config.system.users, table.same_users(seen)
    usable = table.present & ~known
    with naming(config.data.path or table.name):
        if table.reserved is not None:
            usable &= table.reserved
        elif _is_pool(config) and _is_pool(trained) and config.channel.tr38901.recipe == trained.channel.tr38901.recipe:
            # Another machine's Sionna may round otherwise, and then the signatures would miss.
            usable &= table.same_users(split(table, trained.system.users, trained.data.held_out)[1].rows)
        if (held_out := share_of(table, users, usable)) is None:
            raise too_few_unseen(table, users, usable)
    notes += _left_out(table, held_out.rows.size + int(np.sum(table.present & ~usable)))
    count = len(np.unique(table.owners[known]))
    notes.append(f"evaluating on {held_out}" + f", without the {count:,} users that were trained on" * bool(count))
    train = share_of(table, users, ~usable) or held_out
    return _scaled(config, train, held_out, None if _is_pool(config) else scale, record, notes, warnings)


def simulated(config: Config, record: Record) -> ChannelSet:
    source = simulator(config)
    name = f"simulated, {config.channel.model}, {config.channel.layout}"
    return ChannelSet(config, name, source, source, record=record)


def as_config(config: str | os.PathLike[str] | Config) -> Config:
    """A preset, a YAML file or a Config, with paths that hold from any folder."""
    if isinstance(config, str | os.PathLike):
        return load_config(os.fspath(config))
    if not isinstance(config, Config):
        raise InputError(f"`config` should be a preset's name, a YAML file or a Config, got {type(config).__name__}")
    paths = {name: getattr(config.data, name) for name in ("path", "dataset_dir")}
    return with_data(config, {name: _absolute(path) for name, path in paths.items() if path})


def with_data(config: Config, changes: dict[str, Any]) -> Config:
    """Unlike `override_config`, this leaves paths as they are."""
    settings = config.model_dump()
    return config_from_dict(settings | {"data": settings["data"] | changes})


def _find(config: Config, request: Request, record: Record, progress: bool) -> _Found:
    """The config with a data section that says what was read and how, the table unless it is simulated, and notes."""
    if request.data is not None and request.dataset is not None:
        raise InputError("`data` and `dataset` are both given: channels come from one of them")
    if isinstance(request.data, ChannelSet):
        config, table, notes = _reuse(config, request, request.data)
    else:
        config, table, notes = _choose_reading(config, request, record)
    if table := table or _read(config, request.data, progress):
        if config.data.interval and table.times == 1:
            raise InputError(f"`interval` is the time between measurements, but {table.name} has no time in `axes`")
        notes += [table.name] if _is_pool(config) else table.describe(config.data.interval)
        if table.times > 1 and not config.data.interval:
            notes[-1] += ": give `interval` to keep sequences"
    return config, table, notes


def _choose_reading(config: Config, request: Request, record: Record) -> _Found:
    """The config's way of reading is kept for its own channels, which `record` knows at any path."""
    before, source = config.data.path, request.data
    place: dict[str, Any] = {} if request.dataset_dir is None else {"dataset_dir": _absolute(request.dataset_dir)}
    if request.names_channels:
        path = _absolute(source) if isinstance(source, str | os.PathLike) else None if source is None else ARRAY
        place |= {"path": path, "dataset": request.dataset}
    config = with_data(config, place | request.reading)
    for name in request.reading:
        if config.data.path is None and not (name == "noise_power" and config.data.dataset):
            raise InputError(f"`{name}` describes a channel file or array: give one with `data`")

    last = record.sets[-1] if record.sets else None
    moved = request.names_channels and not _same_place(before, config.data.path)
    if last is None and config.data.path == ARRAY == Path(before or "").name:
        moved = False  # A run's config, with nothing to tell its array from another.
    if last and not last.prepared and config.data.path and (moved or config.data.axes is None):
        # The axes are not inferred again, as another K would change the answer.
        table = _reread(config, request, last.users, last.reading)
        if table and table.file and last.holds(table):
            then = {name: last.reading[name] for name in ("key", "conjugate", "offset")}
            config = with_data(config, then | _unasked(config, request) | request.reading) if moved else config
            kept, axes = _unasked(config, request), config.data.axes or table.file.axes
            notes = [f"these are the training channels, so they are read as then: {_words(kept)}"] * bool(
                moved and kept
            )
            if axes not in (last.reading["axes"], table.file.axes) or reading_of(config) | then != reading_of(config):
                table = _read(with_data(config, {"axes": axes}), source)
            return config, table, notes
    # How one file was read says nothing about another.
    if not (moved and before and (dropped := _unasked(config, request))):
        return config, None, []
    note = f"these are not the channels of {Path(before).name}, so they are read without its {_words(dropped)}"
    return with_data(config, {name: False if name == "conjugate" else None for name in dropped}), None, [note]


def _reuse(config: Config, request: Request, channels: ChannelSet) -> _Found:
    if request.reading:
        raise InputError(f"a ChannelSet has been read already: give `{next(iter(request.reading))}` when you open it")
    theirs = channels.config.model_dump()
    data = theirs["data"] | {"held_out": config.data.held_out}
    config = config_from_dict(config.model_dump() | {"data": data, "channel": theirs["channel"]})
    if channels.table is None or config.data.path is None:
        return config, None, []
    if not (sizes := Sizes.of(config.system)).fit(shape := channels.table.channels.shape[1:]):
        raise InputError(f"the channels of this ChannelSet are {list(shape)}, but the system has {sizes}")
    return config, channels.table, []


def _read(config: Config, source: Any = None, progress: bool = False) -> ChannelTable | None:
    """The channels that the config's data section names. `source` is the array, if it names one."""
    data, sizes = config.data, Sizes.of(config.system)
    if data.dataset is not None:
        with using_tensorflow():
            from tf_edn.data.prepared import read_dataset

            return read_dataset(config)
    if data.path is not None:
        if config.system.beamforming == "near-hybrid":
            raise InputError(
                "near-hybrid needs each drop's user positions, which a channel file lacks: "
                "leave out `data`, or use digital or far-hybrid beamforming"
            )
        is_array = source is not None and not isinstance(source, str | os.PathLike | ChannelSet)
        if not is_array and Path(data.path).name == ARRAY:
            raise InputError("this model was trained on an array, which is not kept: give channels with `data`")
        file = read_channel_file(
            source if is_array else data.path, data.key, data.axes, data.conjugate, data.offset, sizes
        )
        return ChannelTable.of(Path(data.path).name, file, sizes.samples)
    if config.channel.model == "tr38901":
        file = read_channel_file(tr38901.pool_channels(config, progress), axes="user,subcarrier,rx,tx", sizes=sizes)
        return ChannelTable.of(f"TR 38.901 {config.channel.tr38901.scenario}", file, sizes.samples)
    if config.channel.model == "file":
        raise InputError(f"the config {config.name!r} takes its channels from a file: give one with `data`")
    return None


def _reread(config: Config, request: Request, users: int, changes: dict[str, Any]) -> ChannelTable | None:
    system, data = config.system.model_copy(update={"users": users}), config.data.model_copy(update=changes)
    with suppress(InputError):
        return _read(
            config.model_copy(update={"system": system, "data": data}), None if "path" in changes else request.data
        )
    return None


def _scaled(
    config: Config,
    train: Share,
    test: Share,
    scale: float | None,
    record: Record,
    notes: list[str],
    warnings: list[str],
) -> ChannelSet:
    table, system, factor = train.table, config.system, 1.0
    if table.mean_gain is None:
        scale = None
    else:
        link_budget = _is_pool(config) and config.channel.tr38901.path_loss
        noise_power = config.data.noise_power or (1.0 if link_budget else None)
        scale, note, suspect = choose_scale(table.mean_gain, system.snr_db, noise_power, scale)
        (warnings if suspect else notes).append(note)
        factor = scale / table.unit / 10 ** (system.snr_db / 20)
    if system.hybrid and table.analog is None:
        wide = table.channels.shape[-1] == system.array.antennas
        notes.append("passed through the analog matrix" if wide else "taken as channels behind the analog matrix")
    sources = _source(config, train, factor, config.training.carriers), _source(config, test, factor)
    return ChannelSet(config, table.name, *sources, scale, table, record, tuple(notes), tuple(warnings))


def _source(config: Config, share: Share, factor: float, carriers: tuple[Carrier, ...] = ()) -> ChannelSource:
    system, interval = config.system, config.data.interval
    given = (
        share.table,
        share.rows,
        share.users,
        share.pool,
        factor,
        system.band_axis(system.samples),
        fixed_analog(config),
    )
    if _is_pool(config):
        return PoolSource(config, Share(*given), share.rows.ravel(), factor, carriers)
    return Recording(*given, interval) if interval else Share(*given)


def _is_pool(config: Config) -> bool:
    return config.data.path is None and config.data.dataset is None and config.channel.model == "tr38901"


def _left_out(table: ChannelTable, used: int) -> list[str]:
    present, size = np.count_nonzero(table.present), table.present.size
    if present == size:
        return []
    others = f", and {present - used:,} more that share a drop with one" if used < present else ""
    what = "all-zero or lost" if table.file and table.file.lost else "all-zero"
    return [f"left out {size - present:,} {what} users of {size:,}{others}"]


def _unasked(config: Config, request: Request) -> dict[str, Any]:
    """The reading options that the config sets and the request does not."""
    options = reading_of(config).items()
    return {name: value for name, value in options if not (value is None or value is False or name in request.reading)}


def _words(reading: dict[str, Any]) -> str:
    return ", ".join(f"`{name}={value!r}`" for name, value in reading.items())


def _same_place(before: str | None, now: str | None) -> bool:
    """A bundle keeps only the name of its file."""
    if before is None or now is None or ARRAY in (Path(before).name, now):
        return False
    return Path(now).name == before or Path(before).resolve() == Path(now).resolve()


def _absolute(path: str | os.PathLike[str]) -> str:
    return str(Path(path).expanduser().absolute())
