"""Names a stored array's axes when the caller does not: the only way that a system's sizes allow."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from tf_edn.data.reading.layout import LAYOUTS, NAMES, real_only
from tf_edn.data.reading.variable import Variable
from tf_edn.errors import InputError

if TYPE_CHECKING:
    from tf_edn.config.system import System

Axes = tuple[str, ...]

_MAX_INFERRED_AXES = 8
_ADVICE = f"name each with `axes`, from {', '.join(NAMES)}"


@dataclass(frozen=True)
class Sizes:
    """What a config or a bundle expects of a file."""

    users: int | None
    rx: int
    tx: tuple[int, ...]  # a hybrid system takes its antennas or its RF chains
    subcarriers: int | None = None  # a wideband system's frequency samples

    @classmethod
    def of(cls, system: "System") -> "Sizes":
        widths = tuple(dict.fromkeys((system.array.antennas, system.ports)))
        return cls(system.users, system.user_antennas, widths, None if system.band is None else system.band.samples)

    @property
    def settings(self) -> str:
        """The settings that these sizes come from."""
        return f"system.user_antennas{', system.band' * bool(self.subcarriers)} and system.array.antennas"

    def __str__(self) -> str:
        band = f" on {self.subcarriers} subcarriers" if self.subcarriers else ""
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
            f"set {sizes.settings} to match, or name the axes with `axes`"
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
    wanted["subcarrier"] = (sizes.subcarriers or 1,)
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
    if sizes.subcarriers not in (None, array.shape[axes.index("subcarrier")]):
        return False
    return array.shape[axes.index("rx")] == sizes.rx and array.shape[axes.index("tx")] in sizes.tx


def _same(first: Axes, second: Axes, shape: tuple[int, ...]) -> bool:
    return all(size == 1 or one == other for one, other, size in zip(first, second, shape, strict=True))


def _layout_hint(array: Variable) -> str:
    return "".join(
        f" (or `axes='{name}'` for {','.join(axes)})" for name, axes in LAYOUTS.items() if len(axes) == len(array.shape)
    )
