"""What `tf-edn inspect` says about a channel file."""

import math
import shlex
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from tf_edn.config import Config, load_config, preset_names
from tf_edn.config.schema import Data
from tf_edn.data.array_files import read_whole
from tf_edn.data.axes import LAYOUTS, Sizes, infer_axes
from tf_edn.data.channel_file import ChannelFile, read_channel_file
from tf_edn.data.file_source import expected_sizes
from tf_edn.data.formats import open_variables
from tf_edn.data.formats.variable import Variable
from tf_edn.data.reports_file import MISSING, ReportsFile
from tf_edn.data.scaling import scaled
from tf_edn.data.selection import candidate_keys, select
from tf_edn.data.split import split_users
from tf_edn.errors import InputError

_SHOWN_VARIABLES = 30
_SHOWN_CANDIDATES = 4
_SAMPLED_CHANNELS = 1024
_UNSETTLED_VALUES = 1 << 22


def describe_file(path: Path, data: Data, config: Config | None) -> Iterator[str]:
    """Lines on the variables, then on how each candidate reads with the flags in `data`."""
    with open_variables(path) as (found, variables):
        yield f"{path}: {found.name}, {path.stat().st_size:,} bytes"
        for variable in variables[:_SHOWN_VARIABLES]:
            yield f"  {variable.name!r}: {variable.describe()}"
        if len(variables) > _SHOWN_VARIABLES:
            yield f"  and {len(variables) - _SHOWN_VARIABLES} more"
        keys = [data.key] if data.key is not None else candidate_keys(variables)[:_SHOWN_CANDIDATES]
    if any(variable.name == "reports_version" for variable in variables):
        yield _describe_reports(ReportsFile.read(path))
        return
    if not keys:
        yield "No variable is a numeric array. Pickled objects are never loaded."
    for key in keys:
        named = len(variables) > 1 or key != variables[0].name
        yield ""
        if named:
            yield f"With --key {shlex.quote(key) if key.isprintable() else repr(key)}"
        try:
            yield from _describe_reading(path, data.model_copy(update={"key": key if named else None}), config)
        except InputError as error:
            if data.axes is not None and len(keys) == 1:
                raise
            yield f"  refused   {str(error).removeprefix(f'{path}: ')}"


def _describe_reports(file: ReportsFile) -> str:
    drops, users, _ = file.table.shape
    length = f"{file.bits} bits" if file.bits else "varying length"
    return f"Reports of {length}: {drops:,} drops of {users} users, {np.sum(file.table[..., 0] == MISSING):,} missing"


def _describe_reading(path: Path, data: Data, config: Config | None) -> Iterator[str]:
    axes, sizes, doubt = data.axes, None if config is None else expected_sizes(config), ""
    if axes is None and sizes is None:
        with open_variables(path) as (_, variables):
            array = select(variables, data.key)
            axes, doubt = _likely_axes(array)
            if axes is None:
                yield from _describe_unsettled(array)
    file = read_channel_file(path, data.key, axes, data.conjugate, data.offset, sizes)
    drops, users, rx, tx = file.channels.shape
    low, median, high = 10 * np.log10(np.percentile(file.gains[file.gains > 0], [5, 50, 95]))
    yield f"  axes      {','.join(file.axes)}{doubt}"
    yield f"  reads as  {[drops, users, rx, tx]} [drops, users, rx, tx]"
    yield f"  distinct  {users * (int(file.scenes.max()) + 1):,} users, with time and subcarrier samples counted once"
    yield f"  all zero  {np.sum(file.gains == 0):,} of {file.gains.size:,} channels, which are left out"
    yield (
        f"  gain      mean {10 * np.log10(file.mean_gain):.1f} dB; "
        f"5%, 50% and 95% of users are below {low:.1f}, {median:.1f} and {high:.1f} dB"
    )
    yield f"  sparsity  {_beams(_sample(file))} of {tx} DFT beams hold 90% of the median user's energy"
    yield from (f"  note      {note}" for note in file.notes)
    if config is not None:
        try:
            train, held_out = split_users(file.gains > 0, file.scenes, config.system.users, config.data.held_out)
            yield f"  split     training on {train}, holding out {held_out}"
        except InputError as error:
            yield f"  split     refused: {error}"
    flags = ["--data", str(path), *(["--key", data.key] if data.key else []), "--axes", axes or ",".join(file.axes)]
    flags += ["--conjugate"] * data.conjugate + ([] if data.offset is None else ["--offset", str(data.offset)])
    if config is None:
        flags += ["--set", f"system.user_antennas={rx}", "--set", f"system.array.antennas={tx}"]
    yield f"  flags     {shlex.join(flags)}"


def _likely_axes(array: Variable) -> tuple[str | None, str]:
    """A reading to show when nothing settles one, and the words that mark it as a guess."""
    if array.is_complex and len(array.shape) == len(LAYOUTS["sionna"]):
        return "sionna", " (a guess: Sionna's OFDM layout has as many axes)"
    digital = (system for name in preset_names() if not (system := load_config(name).system).hybrid)
    presets = {Sizes(system.users, system.user_antennas, (system.ports,)) for system in digital}
    for sizes in sorted(presets, key=lambda sizes: (sizes.rx, sizes.tx, -(sizes.users or 0))):
        try:
            return ",".join(infer_axes(array, sizes)), f" (a guess, for {sizes}: settle it with --axes or --config)"
        except InputError:
            continue
    return None, ""


def _describe_unsettled(array: Variable) -> Iterator[str]:
    """What can be said without knowing the axes."""
    if not array.is_complex or not 0 < math.prod(array.shape) <= _UNSETTLED_VALUES:
        return
    values = read_whole(array).astype(complex)
    gain = np.mean(np.abs(values) ** 2)
    if 0 < gain < math.inf:
        yield f"  gain      mean {10 * np.log10(gain):.1f} dB"
        wide = [(axis, size) for axis, size in enumerate(array.shape) if size > 1]
        beams = (f"{_beams(np.moveaxis(values, axis, -1).reshape(-1, 1, size))} of {size}" for axis, size in wide)
        yield f"  sparsity  DFT beams that hold 90% of the energy, along each axis: {', '.join(beams)}"


def _sample(file: ChannelFile) -> np.ndarray:
    present = np.flatnonzero(file.gains)
    rows = present[:: -(-len(present) // _SAMPLED_CHANNELS)]
    return scaled(file.channels.reshape(-1, *file.channels.shape[2:])[rows], file.mean_gain**-0.5)


def _beams(channels: np.ndarray) -> int:
    """The median number of DFT beams, strongest first, that hold 90% of the energy. channels: [count, rx, tx]."""
    held = np.sort(np.sum(np.abs(np.fft.fft(channels)) ** 2, axis=1))[:, ::-1].cumsum(axis=1)
    return int(np.median(np.sum(held < 0.9 * held[:, -1:], axis=1)[held[:, -1] > 0])) + 1
