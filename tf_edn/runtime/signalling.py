"""What a cell and a moving user's stream share: the request, the status that ends some reports, and the time.

    request: | bits - 1 (10) | horizon (5) | status (1) |
    report:  | the codec's fields | with status: drift (4) | prediction error (3) | 1 - SGCS (3) |

Every report stands alone, so none that is lost can leave the two ends disagreeing.
"""

import math
from bisect import bisect
from collections import deque
from itertools import pairwise
from numbers import Real
from typing import Any, NamedTuple, Self

from tf_edn.errors import InputError

# In seconds: every millisecond at first, and then steps of a tenth, to 73 ms.
HORIZONS = tuple(1e-3 * min(step, 12) * 1.1 ** max(step - 12, 0) for step in range(32))
_MIDPOINTS = [(low + high) / 2 for low, high in pairwise(HORIZONS)]
# Each field of a status: its bits, its lowest value, and the ratio of neighbouring values.
_STATUS_FIELDS = ((4, 2.0, 1.9), (3, 0.002, 2.1), (3, 0.02, 1.65))
STATUS_BITS = sum(bits for bits, _, _ in _STATUS_FIELDS)
NO_TIME = "this bundle is for channels that stand still: load nr-32 or nr-64, which have `stream` and `cell`"
# Until a second measurement shows the true one.
_USUAL_PERIOD = 5e-3
_SHORTEST_GAP = 1e-6


class Request(NamedTuple):
    """A report of `bits`, of the channel as it will be `horizon` seconds after the measurement. `bytes()` packs it."""

    bits: int
    horizon: float
    status: bool

    @classmethod
    def nearest(cls, bits: int, horizon: float, status: bool) -> Self:
        return cls(bits, HORIZONS[bisect(_MIDPOINTS, horizon)], status)

    @classmethod
    def read(cls, request: object, fewest_bits: int) -> Self:
        """A request or its bytes. Its report must leave the codec `fewest_bits`."""
        packed = bytes(request) if isinstance(request, cls | bytes | bytearray | memoryview) else b""
        value = int.from_bytes(packed)
        result = cls((value >> 6) + 1, HORIZONS[value >> 1 & 31], bool(value & 1))
        if len(packed) != 2 or result.bits - result.status_bits < fewest_bits:
            raise InputError(f"a request must be one from `cell.request`, its 2 bytes, or None: got {request!r:.40}")
        return result

    @property
    def status_bits(self) -> int:
        return STATUS_BITS * self.status

    def __bytes__(self) -> bytes:
        return (self.bits - 1 << 6 | bisect(_MIDPOINTS, self.horizon) << 1 | self.status).to_bytes(2)


class Status(NamedTuple):
    """What only the user can know. The first two are shares of its channel's power that lie along no reported row."""

    drift: float  # for each square second since the channel was right
    prediction_error: float  # of a prediction for the next measurement
    report_error: float  # 1 - SGCS

    @classmethod
    def unpack(cls, packed: int) -> Self:
        values = []
        for bits, lowest, ratio in reversed(_STATUS_FIELDS):
            packed, level = divmod(packed, 1 << bits)
            values.append(lowest * ratio**level)
        return cls(*reversed(values))

    def pack(self) -> int:
        packed = 0
        for value, (bits, lowest, ratio) in zip(self, _STATUS_FIELDS, strict=True):
            packed = packed << bits | min(round(math.log(max(value / lowest, 1), ratio)), (1 << bits) - 1)
        return packed


class Clock:
    """The times of one user's measurements, and their period, which a missed or late one does not disturb."""

    def __init__(self) -> None:
        self.time, self.period = -math.inf, _USUAL_PERIOD
        self._gaps: deque[float] = deque(maxlen=16)

    def check(self, time: object) -> float:
        if (seconds := as_seconds(time)) - self.time < _SHORTEST_GAP:
            raise InputError(f"time must rise from one measurement to the next: got {seconds:g} s after {self.time:g}")
        return seconds

    def tick(self, time: float) -> None:
        if self.time > -math.inf:
            self._gaps.append(time - self.time)
            usual = sorted(self._gaps)[(len(self._gaps) - 1) // 2]
            self.period = sum(self._gaps) / sum(max(round(gap / usual), 1) for gap in self._gaps)
        self.time = time


def as_seconds(time: Any) -> float:
    # A slot has no time for the abstract class's check.
    if (type(time) is float or (isinstance(time, Real) and not isinstance(time, bool))) and abs(float(time)) < 1e12:
        return float(time)
    raise InputError(f"time must be a finite number of seconds: got {time!r:.40}")
