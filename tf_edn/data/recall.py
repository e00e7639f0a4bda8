"""Which of these channels a model has been trained on.

A run from before there were records has no marks, so its split is repeated to find them.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from tf_edn.config import Config
from tf_edn.data.record import Record, TrainingSet
from tf_edn.data.request import Found, as_trained, read_or_none, reading_of, with_data
from tf_edn.data.split import split
from tf_edn.data.table import ChannelTable
from tf_edn.errors import InputError


def implied_record(config: Config, scale: float | None) -> Record:
    """What a run's config and scale tell of its data: the name and, unless a noise power was given, the mean gain."""
    data = config.data
    if data.path is None and data.dataset is None:
        return Record()
    gain = None if scale is None or data.noise_power is not None else 10 ** (config.system.snr_db / 10) / scale**2
    place = data.dataset_dir if data.path is None else data.path if Path(data.path).is_absolute() else None
    name, prepared = Path(data.path or str(data.dataset)).name, data.path is None
    entry = TrainingSet(name, prepared, reading_of(config), config.system.users, data.held_out, gain, place=place)
    return Record((entry,))


def recall(record: Record, found: Found, source: Any) -> tuple[Record, np.ndarray, list[str]]:
    """The record with any marks that can now be made, the rows of the table that it has seen, and warnings.

    `source` is the array that the table was read from, if it was.
    """
    table, sets, suspects, warnings = found.table, list(record.sets), [], []
    assert table is not None
    for at, entry in enumerate(record.sets):
        if entry.marks is not None:
            continue
        as_then = _read_as_then(entry, found, source)
        same = entry.holds(as_then)
        if not (same and entry.prepared == (as_then.reserved is not None)):
            original = _original(entry, found.config)
            if original is not None and entry.holds(original):
                as_then, same = original, True
        marks = None if same is False else _training_marks(entry, as_then)
        if marks is None:
            continue
        if same and entry.prepared == (as_then.reserved is not None):
            sets[at] = replace(entry, marks=marks)
            continue
        suspects.append(replace(entry, marks=marks))
        if not same or as_then.split_for is None:
            warnings.append(
                f"this model keeps no record of its training channels, and these may be those of {entry.name}: "
                "only the share that its settings would have held out counts as unseen"
            )
    known = Record((*sets, *suspects))
    seen = known.seen(table)
    # Another offset changes every mark, and the training channels would pass for new ones.
    offsets = {entry.reading["offset"] or 0.0 for entry in known.sets if entry.marks is not None and not entry.prepared}
    for offset in offsets - {found.config.data.offset or 0.0} if found.config.data.path else ():
        if shifted := read_or_none(with_data(found.config, {"offset": offset}), source):
            seen |= known.seen(shifted)
    return Record(tuple(sets)), seen, warnings


def _read_as_then(entry: TrainingSet, found: Found, source: Any) -> ChannelTable:
    """Other axes would give another split."""
    table, now = found.table, reading_of(found.config)
    assert table is not None
    differs = any(entry.reading[name] != now[name] for name in ("key", "axes", "offset"))
    inferred = entry.reading["axes"] is None and entry.users != found.config.system.users
    if entry.prepared or found.config.data.path is None or not (differs or inferred):
        return table
    return read_or_none(as_trained(entry, found.config, found.config.data.path), source) or table


def _original(entry: TrainingSet, config: Config) -> ChannelTable | None:
    if entry.prepared:
        place = {"path": None, "dataset": entry.name, "dataset_dir": entry.place or config.data.dataset_dir}
        return read_or_none(with_data(as_trained(entry, config, None), place))
    return None if entry.place is None else read_or_none(as_trained(entry, config, entry.place))


def _training_marks(entry: TrainingSet, table: ChannelTable) -> np.ndarray | None:
    """None if the run could not have been trained on this table."""
    if table.reserved is not None:
        if not entry.prepared and table.split_for not in (None, (entry.users, entry.held_out)):
            raise InputError(
                f"{table.name} seems to hold the channels of {entry.name}, split another way than when this model was "
                "trained on them: give that file with `data`"
            )
        return table.marks[~table.reserved]
    try:
        return table.marks[split(table, entry.users, entry.held_out)[0].rows.ravel()]
    except InputError:
        return None
