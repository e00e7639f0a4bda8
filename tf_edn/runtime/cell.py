"""The base station's side for moving users: whom to ask, what each last said, and how stale that has become."""

import math
from bisect import bisect
from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tf_edn import limits
from tf_edn.errors import InputError
from tf_edn.runtime import policy
from tf_edn.runtime.decoded import Decoded
from tf_edn.runtime.signalling import STATUS_BITS, Clock, Request, Status, as_seconds
from tf_edn.runtime.slot import Slots

Name = str | int
_FEWEST_BITS = 8
# In seconds: between plans, and the most between a user's statuses.
_PLAN_EVERY, _STATUS_EVERY = 0.009, 0.075
# A user with no measurement for this many periods has no share in the plan.
_IDLE_PERIODS = 4
# How hard a surplus brings reports forward and a deficit holds them back, and the most surplus in longest reports.
_PACE, _MOST_SAVED = 3.0, 2.0
# The ratio of 1 - SGCS to that of training at which many users count as degraded. K users need 1 + 1/√K times it.
_DEGRADED = 1.4


class Health(NamedTuple):
    """The mean SGCS that users find in their own recent reports, and that of training at the same lengths."""

    sgcs: float
    expected: float
    degraded: bool  # the users' channels are unlike the training ones: retrain, or fall back to a codebook


@dataclass(slots=True)
class _User:
    clock: Clock = field(default_factory=Clock)
    measurements: int = 0
    periods: int = 1  # between its reports
    bits: float = 0.0
    carry: float = 0.0  # what rounding to whole stages has left of those
    pending: tuple[float, Request] | None = None
    # Of the last report:
    state: Any = None
    measured: float = -math.inf
    target: float = 0.0
    decay: tuple[float, float] = (0.0, 0.0)
    # Of the last status:
    status: Status = Status(0.0, 0.0, 0.0)
    status_time: float = -math.inf
    status_payload: int = 0
    power: float = 1e3


class Cell:
    """Moving users who share an uplink. Make one with `BaseStation.cell`, and use it from one thread at a time.

    Slow users send long reports rarely, and fast ones short reports often. In any 40 ms, the reports that arrive take
    at most 3% more than `bits` for each measurement, or twice `bits` in the first 80 ms. An error leaves the cell as it
    was. Names are strings or integers, and times are seconds.
    """

    def __init__(self, station: Slots, bits: Any, delay: float) -> None:
        for name, value, low, high in (("bits", bits, _FEWEST_BITS, limits.MAX_REPORT_BITS), ("delay", delay, 0, 0.05)):
            if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
                raise InputError(f"a cell's `{name}` must be a number from {low} to {high}: got {value!r:.40}")
        self._station, self._delay = station, float(delay)
        self._users: dict[Name, _User] = {}
        self._ledger = policy.Ledger(float(bits))
        self._planned, self._longest = (-math.inf, 0.0), 2.0 * max(bits, limits.MIN_NR_REPORT_BITS)
        self._saved = 0.0  # bits that were planned and not spent

    def __len__(self) -> int:
        """The number of users that it keeps."""
        return len(self._users)

    def request(self, name: Name, *, time: float) -> Request | None:
        """What to ask of a user that measures at `time`, if anything. Call it for every measurement."""
        user, ledger = self._users.get(_checked(name)) or _User(), self._ledger
        time = user.clock.check(time)
        self._users[name] = user
        user.clock.tick(time)
        user.measurements += 1
        period = user.clock.period
        ledger.earn(time, period)
        if ledger.time - self._planned[0] > _PLAN_EVERY or ledger.budget != self._planned[1]:
            self._plan()

        planned = user.bits or ledger.budget
        self._saved = min(self._saved + planned / user.periods, _MOST_SAVED * self._longest)
        lived = user.measurements * period
        status = time - user.status_time > min(lived / 3, _STATUS_EVERY)
        lengths, extra = self._station.whole_lengths, STATUS_BITS * status
        wanted = max(planned + user.carry + lengths.step / 2, lengths[0] + extra)
        fitting = bisect(lengths, min(wanted, ledger.allowance, limits.MAX_REPORT_BITS) - extra)
        bits, due = lengths[fitting - 1] + extra, (time - user.measured) / (user.periods * period)
        # A report that can wait does so until the bits have been earned, which spreads the requests over the periods.
        early = self._saved < planned / 2 + _PACE * self._longest * (1 - due)
        if not fitting or (user.periods > 1 and (early or (bits < 0.85 * planned and due < 1.25))):
            return None
        ledger.spend(bits)
        self._saved -= bits
        user.carry = min(max(user.carry + planned - bits, -lengths.step), lengths.step)
        request = Request.nearest(bits, float(policy.horizon(self._delay, user.periods * period)), status)
        user.pending = time, request
        return request

    def receive(self, name: Name, report: bytes | None, *, time: float) -> None:
        """Take in the answer to the user's last request. None, or a report that fails its check, is asked for again."""
        user, time = self._users.get(_checked(name)), as_seconds(time)
        if user is None or user.pending is None:
            raise InputError(f"user {name!r:.40} has no open request, so no report can be taken")
        asked, request = user.pending
        if time < asked:
            raise InputError(f"a report at {time:g} s cannot answer the last request, which was at {asked:g} s")
        state, tail = (None, 0) if report is None else self._station.read(report, request.bits, request.status_bits)
        user.pending = None
        if state is None:
            self._ledger.spend(-request.bits, asked)
            self._saved += request.bits
            return
        if request.status:
            user.status, user.status_time, user.status_payload = Status.unpack(tail), asked, request.bits - STATUS_BITS
            channel = self._station.channel(state)
            user.power = float(np.vdot(channel, channel).real) / len(channel)
        user.state, user.measured, user.target = state, asked, asked + request.horizon
        user.decay = policy.decay(user.status.drift, user.status.prediction_error, request.horizon, user.clock.period)

    def precode(
        self,
        names: Sequence[Name],
        *,
        time: float,
        weights: ArrayLike | None = None,
        power_limit: str = "total",
        outage: float | None = None,
    ) -> Decoded:
        """The slot at `time` for these K users, as `BaseStation.decode` gives it, allowing for each report's age.

        A user with no report yet, or who is unknown, is not `served`.
        """
        time = as_seconds(time)
        if not isinstance(names, list | tuple | np.ndarray | range):
            raise InputError(f"the users must be a list of names: got {type(names).__name__}")
        states, staleness = [], []
        for name in names:
            user = self._users.get(name if type(name) in (int, str) else _checked(name), _UNHEARD)
            if time < user.measured:
                raise InputError(f"a slot at {time:g} s is before user {name!r:.40}'s report of {user.measured:g} s")
            at_best, growth = user.decay
            states.append(user.state)
            staleness.append(-policy.MOST_STALE * math.expm1(-at_best - growth * (time - user.target) ** 2))
        if len(set(names)) < len(states):
            raise InputError("a user is named twice in one slot")
        return self._station.slot(states, np.array(staleness), weights, power_limit, outage)

    def forget(self, name: Name) -> None:
        """Free all that is kept of a user, if anything."""
        self._users.pop(_checked(name), None)

    @property
    def health(self) -> Health | None:
        """From each user's last status. None until there is one, or if the bundle has no figure from training."""
        # The SGCS of a noisy estimate says little of the codec.
        users = [user for user in self._users.values() if user.status_payload and user.power > policy.WEAK]
        trained = [sgcs for user in users if (sgcs := self._station.trained_sgcs(user.status_payload)) is not None]
        if not trained:
            return None
        found, usual = fmean(user.status.report_error for user in users), 1 - fmean(trained)
        return Health(1 - found, 1 - usual, found > _DEGRADED * (1 + len(users) ** -0.5) * usual)

    def _plan(self) -> None:
        now, budget = self._planned = self._ledger.time, self._ledger.budget
        users = [user for user in self._users.values() if now - user.clock.time < _IDLE_PERIODS * user.clock.period]
        if users:
            # A short history shows too little of a user's speed to leave it alone for long.
            rows = [(*user.status[:2], user.power, user.clock.period, max(user.measurements / 2, 1)) for user in users]
            periods, lengths = policy.plan(np.array(rows), budget, self._delay)
            for user, own, bits in zip(users, periods.tolist(), lengths.tolist(), strict=True):
                user.periods, user.bits = own, bits
            self._longest = float(lengths.max())


_UNHEARD = _User()


def _checked(name: Any) -> Name:
    if isinstance(name, bool) or not isinstance(name, str | Integral):
        raise InputError(f"a user's name must be a string or an integer: got {name!r:.40}")
    return name  # type: ignore[return-value]
