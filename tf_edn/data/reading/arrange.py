"""From a stored array to channels [drops, users, times, subcarriers, rx, tx], a block at a time.

What could be misread is refused.
"""

import itertools
import math
import os
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from tf_edn import limits
from tf_edn.data.reading.channel_file import ChannelFile, allocate, gains_of
from tf_edn.data.reading.diagnosis import check_guessed_axes, diagnose
from tf_edn.data.reading.layout import FREQUENCY_NAMES, PORT_ORDER, Layout, Sizes, infer_axes, parse_axes
from tf_edn.data.reading.source import Source, open_source
from tf_edn.data.reading.subcarriers import on_band
from tf_edn.data.reading.variable import Block, Variable, join_parts
from tf_edn.errors import InputError

# Fewer values than this can all fall in [0, 1] by chance.
_SHIFT_EVIDENCE = 8
BLOCK_VALUES = 1 << 20

_FOLDED = ("drop", "time", "subcarrier")
_KEPT = ("user", "time", "subcarrier", "rx", "tx")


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
        path: NumPy, MATLAB, Octave or plain HDF5, `torch.save`, TFRecords, SigMF or a text table; or a folder of
            such files, which adds an axis in front.
        key: the variable, such as "H" or "dataset[0].user.channel", or two as "REAL,IMAG" or "AMPLITUDE@PHASE".
            Cells and structs that it passes without an index add an axis in front.
        axes: the stored axes in order, from drop, user, rx, tx, time, subcarrier, fft, delay, part, polarisation,
            column and row, or the layout "sionna", "sionna-rt" or "deepmimo". Brackets name the axes that one stored
            axis packs. Drop, time and subcarrier fold into the first axis, the last running fastest.
        conjugate: for files that follow y = Hᴴx, or that store the imaginary part first.
        offset: subtracted from both parts, for data that was shifted into [0, 1].

    Users that are zero or NaN in every drop, lost packets, and DC and guard bins are left out, each with a warning.
    A large result is backed by a temporary file. Raises InputError for a file that cannot be read for certain.

    Example:
        h = load_channels("site.mat", key="H", axes="user,rx,(column=8 row=2 polarisation=2)")  # [1, users, rx, 32]
    """
    file = read_channel_file(path, key, axes, conjugate, offset)
    notes, (_, users, times, _) = [*file.notes, *diagnose(file)], file.gains.shape
    present, order = np.flatnonzero(file.gains.any(axis=(0, 2, 3))), file.folded_order
    if file.lost:
        order = order[file.gains.max(axis=(1, 3))[order[:, 0], order[:, 1]] > 0]
    if len(present) < users:
        notes.append(f"left out {users - len(present)} all-zero{' or lost' * bool(file.lost)} users of {users}")
    if times > 1:
        notes.append(f"its {times:,} times become separate drops: ChannelSet.open with `interval` keeps sequences")
    for note in notes:
        warnings.warn(f"{path if isinstance(path, str | os.PathLike) else 'the array'}: {note}", stacklevel=2)
    return _fold(file, order, present)


def _fold(file: ChannelFile, order: np.ndarray, users: np.ndarray) -> np.ndarray:
    """The channels [snapshots, users, rx, tx] of these users, at each (drop, time, subcarrier) in `order`."""
    *_, rx, tx = file.channels.shape
    shape = (len(order), len(users), rx, tx)
    if file.gains.shape == (*shape[:2], 1, 1):
        return file.channels.reshape(shape)
    store, step = allocate(shape, file.channels.dtype), max(1, BLOCK_VALUES // (rx * tx))
    for start in range(0, shape[0] * shape[1], step):
        snapshot, user = np.divmod(np.arange(start, min(start + step, shape[0] * shape[1])), shape[1])
        drop, time, subcarrier = order[snapshot].T
        store()[snapshot, user] = file.channels[drop, users[user], time, subcarrier]
    return store()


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
        plan = _Arrangement(array, layout)
        plan.check_limits()
        if sizes is not None:
            _check_antennas(plan, sizes)
        file = on_band(_read(plan, conjugate, offset), sizes.samples if sizes else 1)
        doubts = check_guessed_axes(file.channels, file.gains, file.axes) if axes is None else []
        return replace(file, notes=(*contents.notes, *file.notes, *doubts))


class _Arrangement:
    def __init__(self, stored: Variable, layout: Layout) -> None:
        self.stored, self.layout, self._plain = stored, layout, layout.renamed(FREQUENCY_NAMES, "subcarrier")
        self.array, self.axes = layout.unpack(stored), tuple(axis.name for axis in self._plain.axes)

    def size(self, name: str) -> int:
        return self.layout.size(*PORT_ORDER) if name == "tx" else self._plain.size(name)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(self.size, ("drop", *_KEPT)))

    @property
    def unmerged_shape(self) -> tuple[int, ...]:
        """`shape` with each stored drop axis on its own."""
        return (*(self.array.shape[axis] for axis in self._named("drop")), *map(self.size, _KEPT))

    def _named(self, *names: str) -> list[int]:
        """The stored axes with these names, in the order of the names."""
        return [axis for wanted in names for axis, name in enumerate(self.axes) if name == wanted]

    def folded_order(self) -> np.ndarray:
        """[samples, 3]: each (drop, time, subcarrier), in stored order with the last axis running fastest."""
        folded = [axis for axis, name in enumerate(self.axes) if name in _FOLDED]
        sizes = [self.array.shape[axis] for axis in folded]
        order = np.zeros((*sizes, len(_FOLDED)), np.int32)
        for axis, size, index in zip(folded, sizes, np.indices(sizes, np.int32, sparse=True), strict=True):
            counter = order[..., _FOLDED.index(self.axes[axis])]
            counter[...] = counter * size + index
        return order.reshape(-1, len(_FOLDED))

    def check_limits(self) -> None:
        *samples, rx, tx = self.shape
        subject = f"read as {self.layout}, {self.stored.name!r} {list(self.stored.shape)}"
        if 0 in self.shape:
            raise InputError(f"{subject} is empty")
        for count, limit, what in (
            (rx, limits.MAX_USER_ANTENNAS, "rx antennas (check `axes`)"),
            (tx, limits.MAX_ANTENNAS, "tx antennas (check `axes`)"),
            (math.prod(samples), limits.MAX_FILE_CHANNELS, "users' channels"),
            (math.prod(self.shape), limits.MAX_FILE_VALUES, "values"),
        ):
            if count > limit:
                raise InputError(f"{subject} has {count:,} {what}, past the limit of {limit:,}")

    def blocks(self) -> Iterator[tuple[Block, np.ndarray]]:
        """Whole channels as complex [..., rx, tx], each lot with its place in `unmerged_shape`."""
        order = self._named("drop", *_KEPT[:-1], *PORT_ORDER, "part")
        for block in self._stored_blocks():
            values = self._lost(self.array.values(block), block).transpose(order)
            if "part" in self.axes:
                values = join_parts(values[..., 0], values[..., 1], self.array.precision)
            cuts = [block[self.axes.index(name)] if name in self.axes else slice(0, 1) for name in _KEPT[:-2]]
            place = (*(block[axis] for axis in self._named("drop")), *cuts)
            shape = (*(cut.stop - cut.start for cut in place), *self.shape[-2:])
            yield place, np.array(values, self.array.precision, order="C").reshape(shape)

    def _stored_blocks(self) -> Iterator[Block]:
        """Cut the slowest axes first, so that reads are long."""
        shape = self.array.shape
        steps = list(shape)
        room = BLOCK_VALUES // (self.size("rx") * self.size("tx"))
        for axis in sorted(range(len(shape)), reverse=not self.array.column_major):
            if self.axes[axis] in (*_FOLDED, "user"):
                steps[axis] = max(1, min(shape[axis], room))
                room //= shape[axis]
        cuts = [
            [slice(at, min(at + step, size)) for at in range(0, size, step)]
            for size, step in zip(shape, steps, strict=True)
        ]
        return itertools.product(*cuts)

    def _lost(self, values: np.ndarray, block: Block) -> np.ndarray:
        """`values` with NaN throughout each sample that lacks all ports of an antenna. A stray NaN is refused."""
        if (finite := np.isfinite(values)).all():
            return values
        part, ports, rx = (tuple(self._named(*names)) for names in (["part"], PORT_ORDER, ["rx"]))
        lost = (~finite).any(part, keepdims=True).all(ports, keepdims=True).any(rx, keepdims=True)
        if not (finite := finite | lost).all():
            local = np.unravel_index(finite.argmin(), finite.shape)
            index = [int(cut.start + at) for cut, at in zip(block, local, strict=True)]
            place = ", ".join(f"{name} {at}" for name, at in zip(self.axes, index, strict=True))
            raise InputError(
                f"{self.array.name!r} has {'NaN' if np.isnan(values[local]) else 'infinity'} at {index} ({place}), "
                "counted from 0: mend it, or set all ports to NaN there to have the sample skipped"
            )
        return np.where(lost, np.nan, values)


def _check_antennas(plan: _Arrangement, sizes: Sizes) -> None:
    *_, rx, tx = plan.shape
    if rx != sizes.rx or tx not in sizes.tx:
        raise InputError(
            f"read as {plan.layout} it has {rx} rx and {tx} tx antennas, but the system has {sizes}: "
            f"check `axes`, or train with {sizes.settings} to match"
        )


def _read(plan: _Arrangement, conjugate: bool, offset: float | None) -> ChannelFile:
    """A lost sample has zeros for its values, and NaN for its gain."""
    name, shape = plan.array.name, plan.shape
    store, gains = allocate(plan.unmerged_shape, plan.array.precision), np.empty(plan.unmerged_shape[:-2])
    low, high, total, imaginary = math.inf, -math.inf, 0j, False
    for place, values in plan.blocks():
        parts = values.view(values.real.dtype)
        if offset:
            parts -= offset
        gains[place] = gains_of(values)
        values[np.isnan(gains[place])] = 0
        low, high = min(low, parts.min()), max(high, parts.max())
        total += values.sum(dtype=complex)
        imaginary = imaginary or bool(values.imag.any())
        store()[place] = values.conj() if conjugate else values
    if low == high == 0:
        raise InputError(f"every channel in {name!r} is zero{' or NaN' * bool(np.isnan(gains).any())}")
    if not 0 < np.nansum(gains) < math.inf:
        raise InputError(f"the values of {name!r} reach {max(-low, high):.3g}, too extreme to be channel gains")
    count = np.count_nonzero(gains > 0) * shape[-2] * shape[-1]
    mean = total / count
    centred = abs(mean.real - 0.5) < 0.25 and abs(mean.imag - 0.5) < 0.25
    if offset is None and low >= 0 and high <= 1 and centred and count >= _SHIFT_EVIDENCE:
        raise InputError(
            f"the values of {name!r} look shifted into [0, 1] (their mean is {mean:.2f}): "
            "undo that with `offset=0.5`, or keep them with `offset=0`"
        )
    notes = () if imaginary else ("every imaginary part is zero: check that `key` names the complex channel",)
    channels, gains = store().reshape(shape), gains.reshape(shape[:-2])
    return ChannelFile(channels, gains, plan.folded_order(), name, plan.layout, notes, conjugate)
