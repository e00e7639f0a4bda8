"""What `tf-edn inspect` says about a file or a folder of channels."""

import math
import shlex
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from tf_edn.band import Band
from tf_edn.config import Config, load_config, override_config, preset_names
from tf_edn.config.schema import Data
from tf_edn.config.system import Array, BandSettings, System
from tf_edn.data.reading import ChannelFile, Sizes, read_channel_file
from tf_edn.data.reading.diagnosis import diagnose, port_warning
from tf_edn.data.reading.isolation import one_worker
from tf_edn.data.reading.layout import LAYOUTS, infer_axes
from tf_edn.data.reading.source import open_source
from tf_edn.data.reading.variable import DamageError, Variable
from tf_edn.data.reports import MISSING, ReportsFile
from tf_edn.data.scale import choose_scale
from tf_edn.data.split import split
from tf_edn.data.table import ChannelTable
from tf_edn.errors import InputError

Arguments = dict[str, Any]

_SHOWN_VARIABLES = 30
_SHOWN_CANDIDATES = 4
_SAMPLED_USERS = 1024
_UNSETTLED_VALUES = 1 << 22


def describe_channels(
    path: Path, data: Data, config: Config | None, band: Band | None = None
) -> Iterator[str | Arguments]:
    """Lines on the variables, then on how each candidate reads with the settings in `data`, and as `config` would.

    Each reading ends with the arguments of `fit` that repeat it. A `band` takes the place of the config's.
    """
    if config and band:
        config = override_config(config, {"system.band": BandSettings.of(band).model_dump()})
    with one_worker():
        with open_source(path) as contents:
            names = [variable.name for variable in contents.variables]
            descriptions = contents.descriptions(_SHOWN_VARIABLES)
            keys = [data.key] if data.key is not None else contents.candidate_keys()[:_SHOWN_CANDIDATES]
        yield f"{path}: {contents.format}" + ("" if path.is_dir() else f", {path.stat().st_size:,} bytes")
        yield from (f"  {name[:100]!r}: {about}" for name, about in zip(names, descriptions, strict=False))
        if len(names) > _SHOWN_VARIABLES:
            yield f"  and {len(names) - _SHOWN_VARIABLES:,} more"
        if "reports_version" in names and path.is_file():
            yield _describe_reports(ReportsFile.read(path))
            return
        if not keys:
            yield "No variable is a numeric array. Pickled objects are never loaded."
        for key in keys:
            named = data.key is not None or names != [key]
            yield ""
            if named:
                yield f"With `key` {shlex.quote(key) if key.isprintable() else repr(key)}"
            try:
                yield from _describe_reading(
                    path, data.model_copy(update={"key": key if named else None}), config, band
                )
            except InputError as error:
                if len(keys) == 1 and (data.axes is not None or isinstance(error, DamageError)):
                    raise
                yield _row("refused", str(error).removeprefix(f"{path}: "))


def _row(name: str, text: str) -> str:
    return f"  {name:<9} {text}"


def _describe_reports(file: ReportsFile) -> str:
    drops, users, _ = file.table.shape
    length = f"{file.bits} bits" if file.bits else "varying length"
    length += f" on {file.band}" * bool(file.band)
    return f"Reports of {length}: {drops:,} drops of {users} users, {np.sum(file.table[..., 0] == MISSING):,} missing"


def _describe_reading(path: Path, data: Data, config: Config | None, band: Band | None) -> Iterator[str | Arguments]:
    axes, sizes, doubt = data.axes, None if config is None else Sizes.of(config.system), ""
    if axes is None and sizes is None:
        with open_source(path) as contents:
            array = contents.select(data.key)
            axes, sizes, doubt = _guess(array.joined or array, band)
            unsettled = [] if doubt else list(_describe_unsettled(array.joined or array))
        yield from unsettled
    file = read_channel_file(path, data.key, axes, data.conjugate, data.offset, sizes)
    if band and config is None:
        *_, rx, tx = file.channels.shape
        file = read_channel_file(
            path, data.key, file.axes, data.conjugate, data.offset, Sizes(None, rx, (tx,), band.samples)
        )
    yield _row("axes", file.axes + doubt)
    yield from _describe_values(file)
    yield from (_row("note", note) for note in file.notes)
    yield from (_row("warning", warning) for warning in (*diagnose(file), _port_order(file, config)) if warning)
    if config is not None:
        yield from _describe_use(file, data, config)
    yield _arguments(path, data, file, config)


def _describe_values(file: ChannelFile) -> Iterator[str]:
    drops, users, times, subcarriers, rx, tx = file.channels.shape
    low, median, high = 10 * np.log10(np.percentile(file.gains[file.gains > 0], [5, 50, 95]))
    yield _row("reads as", f"{[drops * times * subcarriers, users, rx, tx]} [drops, users, rx, tx]")
    if subcarriers > 1:
        yield _row("wideband", f"{[drops * times, users, subcarriers, rx, tx]} [drops, users, subcarriers, rx, tx]")
    yield _row("distinct", f"{drops * users:,} users, with time and subcarrier samples counted once")
    yield _row("all zero", f"{np.sum(file.gains == 0):,} of {file.gains.size:,} channels, which are left out")
    spread = f"5%, 50% and 95% of users are below {low:.1f}, {median:.1f} and {high:.1f} dB"
    yield _row("gain", f"mean {10 * np.log10(file.mean_gain):.1f} dB; {spread}")
    beams = _beams(file.users(_SAMPLED_USERS))
    yield _row("sparsity", f"{beams} of {tx} DFT beams hold 90% of the median user's energy")


def _describe_use(file: ChannelFile, data: Data, config: Config) -> Iterator[str]:
    """What training would make of the file."""
    system = config.system
    try:
        yield _row("scale", choose_scale(file.mean_gain, system.snr_db, data.noise_power, None).note)
    except InputError as error:
        yield _row("scale", f"refused: {error}")
    try:
        train, held_out = split(ChannelTable.of(file.key, file, system.samples), system.users, data.held_out)
        yield _row("split", f"training on {train}, holding out {held_out}")
    except InputError as error:
        yield _row("split", f"refused: {error}")


def _port_order(file: ChannelFile, config: Config | None) -> str | None:
    """Without a config, the array is the one that the axes name, or else each preset's panel."""
    if config is not None:
        return port_warning(file, config.system.array)
    if (named := _named_panel(file)) is not None:
        return port_warning(file, Array.model_validate(named))
    panels = dict.fromkeys(system.array for system in _preset_systems() if system.array.kind == "panel")
    return next(filter(None, (port_warning(file, panel, array_is_a_guess=True) for panel in panels)), None)


def _named_panel(file: ChannelFile) -> dict[str, Any] | None:
    """The `system.array` whose columns, rows and polarisations the axes name, if they do."""
    polarisations, rows = file.layout.size("polarisation"), file.layout.size("row")
    if polarisations * rows == 1:
        return None
    return {"kind": "panel", "antennas": file.channels.shape[-1], "rows": rows, "polarisations": polarisations}


def _arguments(path: Path, data: Data, file: ChannelFile, config: Config | None) -> Arguments:
    arguments: Arguments = {"data": str(path), "key": data.key, "axes": file.axes, "conjugate": data.conjugate or None}
    arguments |= {"offset": data.offset, "noise_power": data.noise_power}
    if config is None:
        *_, rx, tx = file.channels.shape
        array = {f"system.array.{name}": value for name, value in (_named_panel(file) or {"antennas": tx}).items()}
        arguments["settings"] = {"system.user_antennas": rx} | array
    return {name: value for name, value in arguments.items() if value is not None}


def _preset_systems() -> list[System]:
    return [system for name in preset_names() if not (system := load_config(name).system).hybrid]


def _guess(array: Variable, band: Band | None) -> tuple[str | None, Sizes | None, str]:
    """Axes or sizes to read by when nothing settles them, and the words that mark that as a guess."""
    for name in ("sionna", "sionna-rt"):
        if array.is_complex and len(array.shape) == len(LAYOUTS[name]):
            return name, None, f" (a guess: the layout {name} has as many axes)"
    presets = {Sizes.of(system) for system in _preset_systems()}
    presets = {replace(sizes, samples=band.samples) for sizes in presets} if band else presets
    for sizes in sorted(presets, key=lambda sizes: (sizes.samples, sizes.rx, sizes.tx, -(sizes.users or 0))):
        try:
            infer_axes(array, sizes)
        except InputError:
            continue
        return None, sizes, f" (a guess, for {sizes}: settle it with `axes` or `config`)"
    return None, None, ""


def _describe_unsettled(array: Variable) -> Iterator[str]:
    """What can be said without knowing the axes."""
    if not array.is_complex or not 0 < array.size <= _UNSETTLED_VALUES:
        return
    with np.errstate(all="ignore"):
        values = array.whole().astype(complex)
        gain = np.mean(np.abs(values) ** 2)
    if 0 < gain < math.inf:
        values /= math.sqrt(gain)
        yield _row("gain", f"mean {10 * np.log10(gain):.1f} dB")
        wide = [(axis, size) for axis, size in enumerate(array.shape) if size > 1]
        beams = (f"{_beams(np.moveaxis(values, axis, -1).reshape(-1, 1, size))} of {size}" for axis, size in wide)
        yield _row("sparsity", f"DFT beams that hold 90% of the energy, along each axis: {', '.join(beams)}")


def _beams(channels: np.ndarray) -> int:
    """The median number of DFT beams, strongest first, that hold 90% of the energy. channels: [count, rx, tx]."""
    held = np.sort(np.sum(np.abs(np.fft.fft(channels)) ** 2, axis=1))[:, ::-1].cumsum(axis=1)
    return int(np.median(np.sum(held < 0.9 * held[:, -1:], axis=1)[held[:, -1] > 0])) + 1
