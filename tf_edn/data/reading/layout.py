"""What `axes` says, or the only reading that a system's sizes allow: a name for each stored or packed axis."""

import itertools
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from tf_edn.data.reading.variable import Block, Variable
from tf_edn.errors import InputError

PORT_NAMES = ("polarisation", "column", "row")
# The product's ports, with the last running fastest. Beside polarisation, tx counts the places on the panel.
PORT_ORDER = ("polarisation", "tx", "column", "row")
# Subcarriers in order of frequency, the same in FFT order, and delay taps.
FREQUENCY_NAMES = ("subcarrier", "fft", "delay")
NAMES = ("drop", "user", "rx", "tx", "time", *FREQUENCY_NAMES, "part", *PORT_NAMES)
LAYOUTS = {
    "sionna": ("drop", "user", "rx", "drop", "tx", "time", "subcarrier"),
    "sionna-rt": ("user", "rx", "drop", "tx", "time", "subcarrier"),
    "deepmimo": ("user", "rx", "tx", "subcarrier"),
}

_NAME = r"([a-z][\w-]*)(?:=(\d{1,12}))?"
_MEMBER = r"[a-z][\w-]*(?:=\d{1,12})?"
_GROUP = re.compile(rf"\( ?{_MEMBER}(?:(?: ?, ?| ){_MEMBER})* ?\)|{_MEMBER}")
_MAX_AXES = 24
if TYPE_CHECKING:
    from tf_edn.config.system import System

Axes = tuple[str, ...]

_MAX_INFERRED_AXES = 8
_ADVICE = f"name each with `axes`, from {', '.join(NAMES)}"


class Axis(NamedTuple):
    name: str
    size: int


@dataclass(frozen=True)
class Layout:
    """For each stored axis, the axes that it holds, with the last running fastest."""

    groups: tuple[tuple[Axis, ...], ...]

    @classmethod
    def of(cls, names: tuple[str, ...], shape: tuple[int, ...]) -> Self:
        return cls(tuple((Axis(name, size),) for name, size in zip(names, shape, strict=True)))

    @property
    def axes(self) -> tuple[Axis, ...]:
        return tuple(axis for group in self.groups for axis in group)

    @property
    def shape(self) -> tuple[int, ...]:
        """As stored."""
        return tuple(math.prod(axis.size for axis in group) for group in self.groups)

    def size(self, *names: str) -> int:
        return math.prod(axis.size for axis in self.axes if axis.name in names)

    def __str__(self) -> str:
        """As `axes` takes it."""
        return ",".join(
            group[0].name if len(group) == 1 else f"({' '.join(f'{name}={size}' for name, size in group)})"
            for group in self.groups
        )

    def renamed(self, old: Sequence[str], new: str) -> "Layout":
        groups = (tuple(Axis(new if name in old else name, size) for name, size in group) for group in self.groups)
        return Layout(tuple(groups))

    def unpack(self, array: Variable) -> Variable:
        """`array` with one axis for each of `axes`."""
        if len(self.axes) == len(self.groups):
            return array

        def read(block: Block) -> np.ndarray:
            cuts, stored, shape, inner = iter(block), [], list[int](), list[slice]()
            for slowest, *rest in self.groups:
                start, stop, _ = next(cuts).indices(slowest.size)
                run = math.prod(axis.size for axis in rest)
                stored.append(slice(start * run, stop * run))
                shape += [stop - start, *(axis.size for axis in rest)]
                inner += [slice(None), *(next(cuts) for _ in rest)]
            return array.read(tuple(stored)).reshape(shape)[tuple(inner)]

        return Variable(array.name, tuple(axis.size for axis in self.axes), array.dtype, read, array.column_major)


def parse_axes(text: str, array: Variable, loose_ones: bool = False) -> tuple[Layout, Variable]:
    """The layout that `text` names, and the form of `array` that it fits.

    With `loose_ones`, for MATLAB's arrays and for tables, names past the last axis have size 1, and a row or a
    column may go by one name.
    """
    groups = _parse(text)
    names = [name for group in groups for name, _ in group]
    _check_names(names)
    if "part" not in names and array.joined is not None:
        array = array.joined
    joined = array.joined
    if loose_ones:
        if not any(
            name in ("tx", "part") or (size or 1) > 1 for group in groups[len(array.shape) :] for name, size in group
        ):
            groups = groups[: len(array.shape)]
        if len(groups) == sum(size != 1 for size in array.shape):
            array = _squeezed(array)
    if len(groups) != len(array.shape):
        raise InputError(f"`axes` names {len(groups)} axes ({_plain(text)}), but {array.name!r} is {array.describe()}")
    layout = Layout(tuple(_sized(group, size, array) for group, size in zip(groups, array.shape, strict=True)))
    if "part" not in names and not array.is_complex:
        raise real_only(array)
    if "part" in names and (array.is_complex or layout.size("part") != 2):
        raise InputError(f"`axes`: part must be an axis of 2 in a real array, but {array.name!r} is {array.describe()}")
    if joined is not None and joined.shape[:-1] == array.shape[:-1]:
        _check_pairing(layout, array, joined)
    if layout.size("polarisation") > 2:
        raise InputError(f"`axes` gives {layout.size('polarisation')} polarisations, and there are at most 2")
    return layout, array


def _check_pairing(layout: Layout, array: Variable, joined: Variable) -> None:
    """A table's headings pair its columns, as in `joined`. The layout must find the same real parts."""
    inner = [axis for group in layout.groups[1:] for axis in group]
    if Axis("part", 2) in inner:
        ours, theirs = (one.read((slice(0, 1), *[slice(None)] * (len(one.shape) - 1))) for one in (array, joined))
        real = ours.reshape([axis.size for axis in inner]).take(0, inner.index(Axis("part", 2)))
        if not np.array_equal(np.sort(real, None), np.sort(theirs.real, None), equal_nan=True):
            raise InputError("`axes` pairs the columns otherwise than their headings do: leave part out of it")


def real_only(array: Variable) -> InputError:
    packed = ", as in user,(tx part=2) for pairs of columns or user,(part=2 tx) for halves" * (len(array.shape) == 2)
    return InputError(
        f"{array.name!r} is real only ({array.describe()}), and a channel is complex: mark an axis of 2 as part in "
        f"`axes`{packed}, or name two variables in `key`, as REAL,IMAG or AMPLITUDE@PHASE"
    )


def _plain(text: str) -> str:
    text = re.sub(r" ?= ?", "=", " ".join(text.lower().split()))
    return text.replace("[", "(").replace("]", ")").replace("polarization", "polarisation")


def _parse(text: str) -> list[list[tuple[str, int | None]]]:
    if not isinstance(text, str):
        raise InputError(f"`axes` should be text such as 'user,rx,tx', got {type(text).__name__}")
    plain = _plain(text)
    if len(plain) > 1000 or not re.fullmatch(r"\*( ?, ?\*)*", _GROUP.sub("*", plain.replace("*", "?"))):
        raise InputError(
            f"`axes` should be names between commas, with brackets round those that one axis packs, "
            f"as in user,(part=2 tx=32): got {text[:100]!r}"
        )
    groups: list[list[tuple[str, int | None]]] = []
    for found in _GROUP.findall(plain):
        if found in LAYOUTS:
            groups += [[(name, None)] for name in LAYOUTS[found]]
        else:
            groups.append([(name, int(size) if size else None) for name, size in re.findall(_NAME, found)])
    return groups


def _check_names(names: list[str]) -> None:
    for name in names:
        if name not in NAMES:
            raise InputError(f"`axes` has no {name!r}: use {', '.join(NAMES)}, or the layout {' or '.join(LAYOUTS)}")
        if name not in ("drop", "column", "row") and names.count(name) > 1:
            raise InputError(f"`axes` repeats {name!r}, and only drop may repeat, or column and row for several panels")
    if sum(name in FREQUENCY_NAMES for name in names) > 1:
        raise InputError(f"`axes` may have only one of {', '.join(FREQUENCY_NAMES)}")
    if "tx" in names and ("column" in names or "row" in names):
        raise InputError("`axes` has tx as well as column or row, which are parts of it: name both parts, without tx")
    if len(names) > _MAX_AXES:
        raise InputError(f"`axes` names {len(names)} axes, past the limit of {_MAX_AXES}")


def _sized(group: list[tuple[str, int | None]], stored: int, array: Variable) -> tuple[Axis, ...]:
    written = " ".join(name if size is None else f"{name}={size}" for name, size in group)
    if len(group) > 1:
        group = [(name, 2 if name == "part" and size is None else size) for name, size in group]
    known, open_sizes = (
        math.prod(size for _, size in group if size is not None),
        [size for _, size in group].count(None),
    )
    if open_sizes > 1:
        raise InputError(f"`axes` may leave out only one size in ({written})")
    if known == 0 or (stored % known if open_sizes else stored != known):
        raise InputError(
            f"`axes` has ({written}) for an axis of {stored:,}, which it does not fill: "
            f"{array.name!r} is {array.describe()}"
        )
    return tuple(Axis(name, stored // known if size is None else size) for name, size in group)


def _squeezed(array: Variable) -> Variable:
    ones = tuple(axis for axis, size in enumerate(array.shape) if size == 1)

    def read(block: Block) -> np.ndarray:
        cuts = iter(block)
        return array.read(tuple(slice(0, 1) if size == 1 else next(cuts) for size in array.shape)).squeeze(ones)

    return Variable(array.name, tuple(size for size in array.shape if size != 1), array.dtype, read, array.column_major)


@dataclass(frozen=True)
class Sizes:
    """What a config or a bundle expects of a file."""

    users: int | None
    rx: int
    tx: tuple[int, ...]  # a hybrid system takes its antennas or its RF chains
    samples: int = 1  # F. A band of one sample takes each of a file's subcarriers as a further drop

    @classmethod
    def of(cls, system: "System") -> "Sizes":
        widths = tuple(dict.fromkeys((system.array.antennas, system.ports)))
        return cls(system.users, system.user_antennas, widths, system.samples)

    def fit(self, shape: tuple[int, ...]) -> bool:
        """Whether one user's channel may have the `shape` [F, M, N]."""
        return any(shape == (self.samples, self.rx, tx) for tx in self.tx)

    @property
    def settings(self) -> str:
        """The settings that these sizes come from."""
        return f"system.user_antennas{', system.band' * (self.samples > 1)} and system.array.antennas"

    def __str__(self) -> str:
        band = f" on {self.samples} subcarriers" * (self.samples > 1)
        return f"{self.rx} rx and {' or '.join(map(str, self.tx))} tx antennas{band}"


def infer_axes(array: Variable, sizes: Sizes | None) -> Axes:
    """The one reading that the sizes leave. Anything less certain is refused."""
    shape = array.shape
    if not array.is_complex and 2 not in shape:
        raise real_only(array)
    subject = f"{array.name!r} is {array.describe()}"
    if sum(size > 1 for size in shape) > _MAX_INFERRED_AXES:
        raise InputError(f"{subject}, which has too many axes to tell apart: {_ADVICE}")
    if sizes is None:
        if array.is_complex and sum(size > 1 for size in shape) <= 1:
            return tuple("tx" if size > 1 else "drop" for size in shape)
        if not array.is_complex:
            raise real_only(array)
        raise InputError(f"{subject}, whose axes can be read more than one way: {_ADVICE}{_layout_hint(array)}")
    readings = list(dict.fromkeys(_readings(array, sizes)))
    if not readings:
        if not array.is_complex:
            raise real_only(array)
        raise InputError(
            f"{subject}, which has no axes for the expected {sizes}: "
            f"name the axes with `axes`, or train with {sizes.settings} to match"
        )
    # Two axes besides the antennas are drops of users only if one of them counts the expected users.
    certain = [axes for axes in readings if _is_plain(axes, shape, sizes)]
    rivals = [name for name, axes in LAYOUTS.items() if _fits(axes, array, sizes)]
    if len(certain) == 1 and all(_same(LAYOUTS[name], certain[0], shape) for name in rivals):
        return certain[0]
    options = rivals + [",".join(axes) for axes in certain or ([] if rivals else readings)]
    raise InputError(
        f"{subject}, whose axes can be read more than one way, such as {' or '.join(options[:3])}: {_ADVICE}"
    )


def _readings(array: Variable, sizes: Sizes) -> Iterator[Axes]:
    shape = array.shape
    wide = [axis for axis, size in enumerate(shape) if size > 1]
    wanted = {"tx": sizes.tx, "rx": (sizes.rx,), "part": (1,) if array.is_complex else (2,)}
    wanted["subcarrier"] = (sizes.samples,)
    wanted = {name: allowed for name, allowed in wanted.items() if allowed != (1,)}
    for places in itertools.permutations(wide, len(wanted)):
        if all(shape[axis] in allowed for axis, allowed in zip(places, wanted.values(), strict=True)):
            named = dict(zip(places, wanted, strict=True))
            for user in [axis for axis in wide if axis not in named] or [-1]:
                yield _fill(named | {user: "user"}, shape)


def _fill(named: dict[int, str], shape: tuple[int, ...]) -> Axes:
    """Call the other axes drop, but for one of size 1 that can stand for a single rx antenna."""
    ones = [axis for axis, size in enumerate(shape) if size == 1]
    if ones and "rx" not in named.values():
        named = named | {ones[-1]: "rx"}
    return tuple(named.get(axis, "drop") for axis in range(len(shape)))


def _is_plain(axes: Axes, shape: tuple[int, ...], sizes: Sizes) -> bool:
    drop_axes = sum(name == "drop" and size > 1 for name, size in zip(axes, shape, strict=True))
    return drop_axes == 0 or (drop_axes == 1 and shape[axes.index("user")] == sizes.users)


def _fits(axes: Axes, array: Variable, sizes: Sizes) -> bool:
    if not array.is_complex or len(axes) != len(array.shape):
        return False
    if sizes.samples not in (1, array.shape[axes.index("subcarrier")]):
        return False
    return array.shape[axes.index("rx")] == sizes.rx and array.shape[axes.index("tx")] in sizes.tx


def _same(first: Axes, second: Axes, shape: tuple[int, ...]) -> bool:
    return all(size == 1 or one == other for one, other, size in zip(first, second, shape, strict=True))


def _layout_hint(array: Variable) -> str:
    return "".join(
        f" (or `axes='{name}'` for {','.join(axes)})" for name, axes in LAYOUTS.items() if len(axes) == len(array.shape)
    )
