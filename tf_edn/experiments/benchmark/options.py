"""What a benchmark measures, and its rows as plain text. The command line reads this before it loads the rest."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from tf_edn import limits
from tf_edn.band import Band
from tf_edn.errors import InputError

PARTS = {
    "latency": "Latency and throughput. A batch counts users to encode, or drops to precode",
    "slot": "A moving cell's tasks, with weights, and their times over those of native RZF and of WMMSE",
    "tradeoff": "Rate against time, for one user or one drop, without training again",
    "training": "Training, in the joint stage",
    "growth": "Median time for one user or one drop, with untrained structured models",
    "subbands": "Median time and memory for one user or one drop, with untrained wideband models",
}
CLOCKS = ("wall", "cpu")

Row = dict[str, Any]


@dataclass(frozen=True)
class Plan:
    """The settings of `benchmark`, which docs/speed.md explains."""

    parts: Sequence[str] | None = None  # None is latency, training, and growth, subbands or slot
    against: Sequence[str | os.PathLike[str]] = ()  # other bundles, for `latency`
    bits: int | None = None
    drops: int | None = None  # in the batch; None is 256, over the subbands in wideband
    seconds: float = 1.0  # for each figure
    threads: int = 1
    clock: str = "wall"
    users: Sequence[int] = (4, 16, 64)  # for `growth`
    antennas: Sequence[int] = (32, 64, 256)
    bands: Sequence[tuple[int, int]] = ((52, 13), (104, 26), (273, 39))  # samples and subbands, for `subbands`
    blocks: Sequence[int] = (52, 273)  # NR carriers, for `slot`

    def __post_init__(self) -> None:
        for name in ("parts", "against"):
            if isinstance(getattr(self, name), (str, os.PathLike)):
                raise InputError(f"`{name}` must be a list: got {getattr(self, name)!r}")
        for name, words, known in (("parts", self.parts or (), PARTS), ("clock", [self.clock], CLOCKS)):
            for word in words:
                if word not in known:
                    raise InputError(f"`{name}` takes {', '.join(known)}: got {word!r}")
        for name, values, low, high in (
            ("drops", [] if self.drops is None else [self.drops], 2, limits.MAX_BATCH),
            ("seconds", [self.seconds], 0.001, 3600),
            ("threads", [self.threads], 1, limits.MAX_THREADS),
            ("users", self.users, 1, limits.MAX_USERS),
            ("antennas", self.antennas, 2, limits.MAX_ANTENNAS),
        ):
            for value in values:
                if not low <= value <= high:
                    raise InputError(f"`{name}` must be from {low} to {high}: got {value}")
        for blocks in self.blocks:
            Band.nr(blocks)
        for samples, subbands in self.bands:
            if not (0 < subbands <= limits.MAX_SUBBANDS and 0 < samples <= limits.MAX_SAMPLES) or samples % subbands:
                raise InputError(
                    f"each of `bands` needs at most {limits.MAX_SAMPLES} samples that divide into at most "
                    f"{limits.MAX_SUBBANDS} subbands: got {samples} and {subbands}"
                )


def format_table(rows: Sequence[Mapping[str, object]]) -> str:
    """The rows' keys are the headings. Words are set left and numbers right."""
    columns = []
    for key, first in rows[0].items():
        cells = [key.replace("_", " "), *(_cell(row[key]) for row in rows)]
        align = str.ljust if isinstance(first, str) else str.rjust
        columns.append([align(cell, max(map(len, cells))) for cell in cells])
    return "\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True))


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
    return "-" if value is None else str(value)
