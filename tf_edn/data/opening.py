"""Making a ChannelSet: to train on, or to try a trained model on."""

import logging
import os
from dataclasses import replace

import numpy as np

from tf_edn.channels.analog import fixed_analog
from tf_edn.channels.simulate import simulator
from tf_edn.config import Config, load_config
from tf_edn.data.channel_set import ChannelSet
from tf_edn.data.marks import found_among
from tf_edn.data.reading import port_order_warning
from tf_edn.data.recall import recall
from tf_edn.data.record import Record, TrainingSet
from tf_edn.data.request import Found, Request, absolute, find, reading_of, with_data
from tf_edn.data.scaling import choose_scale
from tf_edn.data.split import Share, share_of, split, too_few_unseen
from tf_edn.data.stored_source import StoredSource
from tf_edn.data.table import ChannelTable
from tf_edn.errors import InputError, naming

logger = logging.getLogger(__name__)


def as_config(config: str | os.PathLike[str] | Config) -> Config:
    """A preset, a YAML file or a Config, with paths that hold from any folder."""
    if isinstance(config, str | os.PathLike):
        return load_config(os.fspath(config))
    if not isinstance(config, Config):
        raise InputError(f"`config` should be a preset's name, a YAML file or a Config, got {type(config).__name__}")
    paths = {name: getattr(config.data, name) for name in ("path", "dataset_dir")}
    return with_data(config, {name: absolute(path) for name, path in paths.items() if path})


def for_training(config: Config, request: Request, earlier: Record | None = None, progress: bool = False) -> ChannelSet:
    """Nothing that `earlier` has seen is held out, and the result's record adds the training share to it."""
    return split_for_training(find(config, request, earlier, progress), request, earlier or Record())


def split_for_training(found: Found, request: Request, earlier: Record) -> ChannelSet:
    config, table = found.config, found.table
    if table is None:
        return simulated(config, earlier)
    users = config.system.users
    earlier, seen, warnings = recall(earlier, found, _source(request))
    with naming(config.data.path or table.name):
        train, held_out = split(table, users, config.data.held_out, seen)

    rows, held_rows = train.rows.ravel(), held_out.rows.ravel()
    notes = _left_out(table, len(rows) + len(held_rows))
    repeated = held_rows[found_among(table.marks[held_rows], table.marks[rows])]
    if len(repeated):
        distinct = share_of(table, users, _flags(table, held_rows) & ~table.same_users(repeated))
        if distinct is None:
            warnings.append("the held-out channels repeat training ones, so their figures say nothing of new users")
        else:
            held_out = distinct
            notes.append(f"left out {len(repeated):,} held-out channels that repeat a training one")
    notes.append(f"training on {train}, holding out {held_out}")

    entry = TrainingSet(
        name=table.name,
        prepared=table.reserved is not None,
        reading=reading_of(config) | {"axes": table.file and table.file.axes},
        users=users,
        held_out=config.data.held_out,
        mean_gain=table.mean_gain,
        fingerprint=table.fingerprint,
        marks=table.marks[rows[~seen[rows]]],
    )
    return _assemble(found, train, held_out, None, Record((*earlier.sets, entry)), notes, warnings)


def for_testing(found: Found, request: Request, record: Record, scale: float | None, trained: Config) -> ChannelSet:
    """Every user that `record` has not seen is held out. `scale` is a recorded one, or None to scale as a whole."""
    config, table = found.config, found.table
    if table is None:
        return simulated(config, record)
    users = config.system.users
    record, seen, warnings = recall(record, found, _source(request))
    known = table.same_users(seen)
    usable = table.present & ~known
    with naming(config.data.path or table.name):
        if table.reserved is not None:
            usable &= table.reserved
        elif _is_pool(config) and _is_pool(trained) and config.channel.tr38901 == trained.channel.tr38901:
            # Another machine's Sionna may round otherwise, and then the marks would miss.
            usable &= _flags(table, split(table, trained.system.users, trained.data.held_out)[1].rows)
        held_out = share_of(table, users, usable)
        if held_out is None:
            raise too_few_unseen(table, users, usable)
    notes = _left_out(table, held_out.rows.size + int(np.sum(table.present & ~usable)))
    count = len(np.unique(table.owners[known]))
    notes.append(f"evaluating on {held_out}" + f", without the {count:,} users that were trained on" * bool(count))
    train = share_of(table, users, ~usable) or held_out
    return _assemble(found, train, held_out, None if _is_pool(config) else scale, record, notes, warnings)


def simulated(config: Config, record: Record) -> ChannelSet:
    source = simulator(config)
    name = f"simulated, {config.channel.model}, {config.channel.layout}"
    return ChannelSet(config, name, source, source, record=record)


def with_port_order_check(channels: ChannelSet) -> ChannelSet:
    """Warn if the ports of a user's file clearly fit the array better in another order."""
    if channels.table is None or channels.table.file is None or _is_pool(channels.config):
        return channels
    warning = port_order_warning(channels.table.file, channels.config.system.array)
    return replace(channels, warnings=(*channels.warnings, warning)) if warning else channels


def log_notes(channels: ChannelSet) -> None:
    for note in channels.notes:
        logger.info(note)
    for warning in channels.warnings:
        logger.warning(warning)


def _assemble(
    found: Found,
    train: Share,
    held_out: Share,
    recorded: float | None,
    record: Record,
    notes: list[str],
    warnings: list[str],
) -> ChannelSet:
    config, table, system = found.config, found.table, found.config.system
    assert table is not None
    name, scale, factor = table.name, None, 1.0
    if _is_pool(config):
        name = f"TR 38.901 {config.channel.tr38901.scenario}"
    notes = [*found.notes, *([name] if _is_pool(config) else table.describe()), *notes]
    if table.mean_gain is not None:
        chosen = choose_scale(table.mean_gain, system.snr_db, config.data.noise_power, recorded)
        (warnings if chosen.suspect else notes).append(chosen.note)
        scale, factor = chosen.factor, chosen.factor / table.unit / 10 ** (system.snr_db / 20)
    if system.hybrid and table.analog is None:
        wide = table.channels.shape[-1] == system.array.antennas
        notes.append("passed through the analog matrix" if wide else "taken as channels behind the analog matrix")
    sources = [StoredSource(table, share, factor, fixed_analog(config)) for share in (train, held_out)]
    return ChannelSet(config, name, sources[0], sources[1], scale, table, record, tuple(notes), tuple(warnings))


def _is_pool(config: Config) -> bool:
    return config.data.path is None and config.data.dataset is None and config.channel.model == "tr38901"


def _source(request: Request) -> object:
    """What to read again, if need be. A ChannelSet's array is no longer at hand."""
    return None if isinstance(request.data, ChannelSet) else request.data


def _flags(table: ChannelTable, rows: np.ndarray) -> np.ndarray:
    flags = np.zeros(len(table.present), bool)
    flags[rows] = True
    return flags


def _left_out(table: ChannelTable, used: int) -> list[str]:
    present, size = np.count_nonzero(table.present), table.present.size
    if present == size:
        return []
    others = f", and {present - used:,} more that share a drop with one" if used < present else ""
    return [f"left out {size - present:,} all-zero users of {size:,}{others}"]
