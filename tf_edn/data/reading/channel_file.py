"""Reads a user's channel file, and refuses what could be misread."""

import math
import warnings
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from tf_edn.data.reading.axes import Sizes, infer_axes
from tf_edn.data.reading.folding import BLOCK_VALUES, Folding
from tf_edn.data.reading.layout import Layout, parse_axes
from tf_edn.data.reading.likeness import check_guessed_axes
from tf_edn.data.reading.opening import Source, open_source
from tf_edn.data.reading.store import Store
from tf_edn.errors import InputError

# Fewer values than this can all fall in [0, 1] by chance.
_SHIFT_EVIDENCE = 8


@dataclass(frozen=True)
class ChannelFile:
    """The channels of a file, a folder or an array, in their own precision and scale."""

    channels: np.ndarray  # complex [drops, users, times, subcarriers, rx, tx], blocked users included
    gains: np.ndarray  # float64 [drops, users, times, subcarriers]: the mean of |h|², 0 for a blocked user
    folded_order: np.ndarray  # int [samples, 3]: the (drop, time, subcarrier) of each of `load_channels`' drops
    key: str
    layout: Layout
    notes: tuple[str, ...]

    @property
    def axes(self) -> str:
        """The `axes` that read the source this way."""
        return str(self.layout)

    @property
    def mean_gain(self) -> float:
        return float(self.gains.sum() / np.count_nonzero(self.gains))


def load_channels(
    path: str | Path,
    key: str | None = None,
    axes: str | None = None,
    conjugate: bool = False,
    *,
    offset: float | None = None,
) -> np.ndarray:
    """Read a file or a folder of files as complex [drops, users, rx, tx], in its own precision and scale.

    Args:
        path: NumPy, MATLAB, Octave or plain HDF5, `torch.save`, TFRecords or a text table; or a folder of such files,
            which adds an axis in front.
        key: the variable, such as "H" or "dataset[0].user.channel", or two as "REAL,IMAG" or "AMPLITUDE@PHASE".
            Cells and structs that it passes without an index add an axis in front.
        axes: the stored axes in order, from drop, user, rx, tx, time, subcarrier, part, polarisation, column and row,
            or the layout "sionna", "sionna-rt" or "deepmimo". Brackets name the axes that one stored axis packs.
            Drop, time and subcarrier fold into the first axis, the last running fastest.
        conjugate: for files that follow y = Hᴴx.
        offset: subtracted from both parts, for data that was shifted into [0, 1].

    Users that are zero in every drop are left out, and a warning counts them. A large result is backed
    by a temporary file. Raises InputError, a ValueError, for a file that cannot be read for certain.

    Example:
        h = load_channels("site.mat", key="H", axes="user,rx,(column=8 row=2 polarisation=2)")  # [1, users, rx, 32]
    """
    file = read_channel_file(path, key, axes, conjugate, offset)
    for note in file.notes:
        warnings.warn(f"{path}: {note}", stacklevel=2)
    users = file.gains.shape[1]
    present = np.flatnonzero(file.gains.any(axis=(0, 2, 3)))
    if len(present) < users:
        warnings.warn(f"{path}: left out {users - len(present)} all-zero users of {users}", stacklevel=2)
    return fold(file, present)


def fold(file: ChannelFile, users: np.ndarray) -> np.ndarray:
    """The channels [samples, users, rx, tx] of the chosen users, with time and subcarriers as further drops."""
    drops, stored, *_, rx, tx = file.channels.shape
    shape = (len(file.folded_order), len(users), rx, tx)
    if shape[:2] == (drops, stored):
        return file.channels.reshape(shape)
    store, step = Store(shape, file.channels.dtype), max(1, BLOCK_VALUES // (rx * tx))
    for start in range(0, shape[0] * shape[1], step):
        sample, user = np.divmod(np.arange(start, min(start + step, shape[0] * shape[1])), shape[1])
        drop, time, subcarrier = file.folded_order[sample].T
        store.view()[sample, user] = file.channels[drop, users[user], time, subcarrier]
    return store.view()


def read_channel_file(
    source: Source,
    key: str | None = None,
    axes: str | None = None,
    conjugate: bool = False,
    offset: float | None = None,
    sizes: Sizes | None = None,
) -> ChannelFile:
    """`load_channels` for a path or an array, with every user in place and with time and subcarriers kept apart.

    `sizes` settles missing axes, and must match the source. The result never shares memory with an array.
    """
    if offset is not None and not math.isfinite(offset):
        raise InputError(f"`offset` should be a finite number, got {offset}")
    if key is not None and not isinstance(key, str):
        raise InputError(f"`key` should be a variable's name, got {type(key).__name__}")
    # Values that overflow are refused below, with their cause.
    with open_source(source) as contents, np.errstate(all="ignore"):
        array = contents.select(key)
        if not array.shape:
            raise InputError(f"{array.name!r} is a single number, not an array of channels")
        if axes is None:
            array = array.joined or array
            layout = Layout.of(infer_axes(array, sizes), array.shape)
        else:
            layout, array = parse_axes(axes, array, contents.drops_trailing_ones)
        folding = Folding(array, layout)
        folding.check_limits()
        if sizes is not None:
            _check_sizes(folding, sizes)
        file = _read(folding, conjugate, offset)
        doubts = check_guessed_axes(file.channels, file.gains, file.axes) if axes is None else []
        return replace(file, notes=(*contents.notes, *file.notes, *doubts))


def _check_sizes(folding: Folding, sizes: Sizes) -> None:
    *_, subcarriers, rx, tx = folding.shape
    if rx != sizes.rx or tx not in sizes.tx:
        raise InputError(
            f"read as {folding.layout} it has {rx} rx and {tx} tx antennas, but the system has {sizes}: "
            f"check `axes`, {sizes.settings}"
        )
    if sizes.subcarriers not in (None, subcarriers):
        found = "no subcarrier axis" if subcarriers == 1 else f"{subcarriers:,} subcarriers"
        raise InputError(
            f"read as {folding.layout} it has {found}, but the system's band has {sizes.subcarriers} samples: "
            "check `axes`, or set system.band.samples to match, with system.band.subbands a divisor of it"
        )


def _read(folding: Folding, conjugate: bool, offset: float | None) -> ChannelFile:
    name, shape = folding.array.name, folding.shape
    store, gains = Store(folding.unmerged_shape, folding.array.precision), np.empty(folding.unmerged_shape[:-2])
    low, high, total, imaginary = math.inf, -math.inf, 0j, False
    for place, values in folding.blocks():
        parts = values.view(values.real.dtype)
        if offset:
            parts -= offset
        low, high = min(low, parts.min()), max(high, parts.max())
        total += values.sum(dtype=complex)
        imaginary = imaginary or bool(values.imag.any())
        gains[place] = np.einsum("...ij,...ij->...", parts, parts, dtype=np.float64) / (shape[-2] * shape[-1])
        store.view()[place] = values.conj() if conjugate else values
    if low == high == 0:
        raise InputError(f"every channel in {name!r} is zero")
    if not 0 < gains.sum() < math.inf:
        raise InputError(f"the values of {name!r} reach {max(-low, high):.3g}, too extreme to be channel gains")
    count = np.count_nonzero(gains) * shape[-2] * shape[-1]
    mean = total / count
    centred = abs(mean.real - 0.5) < 0.25 and abs(mean.imag - 0.5) < 0.25
    if offset is None and low >= 0 and high <= 1 and centred and count >= _SHIFT_EVIDENCE:
        raise InputError(
            f"the values of {name!r} look shifted into [0, 1] (their mean is {mean:.2f}): "
            "undo that with `offset=0.5`, or keep them with `offset=0`"
        )
    notes = () if imaginary else ("every imaginary part is zero: check that `key` names the complex channel",)
    return ChannelFile(
        store.view().reshape(shape),
        gains.reshape(shape[:-2]),
        folding.folded_order(),
        name,
        folding.layout,
        notes,
    )
