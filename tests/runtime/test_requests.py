"""Whom a cell asks and for how much, with a station that only hands back each user's status."""

import pickle

import numpy as np
import pytest

from tf_edn.errors import InputError
from tf_edn.runtime.cell import Cell
from tf_edn.runtime.signalling import HORIZONS, Clock, Request, Status

PERIOD = 5e-3
STILL, WALKING, DRIVING = Status(0, 0, 0.1), Status(120, 0.001, 0.1), Status(1e4, 0.02, 0.1)


class Station:
    whole_lengths = range(34, 1025, 13)

    def trained_sgcs(self, bits):
        return 0.9

    def read(self, report, bits, tail_bits):
        return "state", report.pack()

    def channel(self, state):
        return np.full((13, 2, 32), 5j)


def run(statuses, bits, periods=64, lost=0.0, present=lambda user, period: True):
    """The cell, and the bits [periods, users] that were asked for, and that arrived."""
    cell, rng = Cell(Station(), bits, 4e-3), np.random.default_rng(0)
    asked, arrived = np.zeros((2, periods, len(statuses)))
    for period, user in np.ndindex(asked.shape):
        if present(user, period) and (request := cell.request(user, time=period * PERIOD)):
            asked[period, user], arrived[period, user] = request.bits, request.bits * (rng.random() >= lost)
            cell.receive(user, statuses[user] if arrived[period, user] else None, time=period * PERIOD)
    return cell, asked, arrived


@pytest.mark.parametrize("seed", range(24))
def test_every_40_ms_keep_to_the_budget_and_little_is_left_unspent(seed):
    rng = np.random.default_rng(seed)
    users, bits = rng.choice([1, 2, 5, 8, 24, 64]), rng.choice([16, 68, 219, 553])
    statuses = [(STILL, WALKING, DRIVING)[kind] for kind in rng.choice(3, users, p=rng.dirichlet([0.5] * 3))]
    _, asked, arrived = run(statuses, bits, lost=rng.choice([0, 0.1]))
    windows = np.convolve(arrived.mean(1), np.ones(8) / 8, "valid")
    assert windows.max() <= 2 * bits and windows[16:].max() <= 1.03 * bits
    assert asked[16:].mean() > (0.9 if users > 5 and bits < 500 else 0.7) * bits and arrived[16:].any(0).all()


def test_users_who_join_and_leave_keep_the_budget_too():
    def present(user, period):
        return user < 24 or (period < 40 if user < 48 else period >= 30)

    _, _, arrived = run([WALKING, WALKING, DRIVING, STILL] * 16, 68, present=present)
    measured = [sum(present(user, period) for user in range(64)) for period in range(64)]
    spent, earned = (np.convolve(part, np.ones(8), "valid")[16:] for part in (arrived.sum(1), measured))
    assert (spent <= 1.03 * 68 * earned).all() and arrived[30, 48:].all()


def test_slow_users_send_long_reports_rarely_and_fast_ones_short_reports_often():
    _, asked, _ = run([STILL, WALKING, DRIVING] * 16, 68)
    still, walking, driving = (asked[32:, kind::3] for kind in range(3))
    assert (still > 0).mean() < (walking > 0).mean() < 0.25 and (driving > 0).mean() > 0.4
    assert still[still > 0].mean() > walking[walking > 0].mean() > 2 * driving[driving > 0].mean()
    assert asked[32:].sum(1).max() < 1.6 * 48 * 68  # spread over the periods


def test_still_users_hold_reports_of_553_bits_or_more_from_a_mean_of_68():
    _, asked, _ = run([STILL] * 64, 68, periods=25)
    assert np.mean([own[own > 0][-1] for own in asked.T]) >= 553


def test_a_lost_report_is_asked_for_again_at_once():
    _, asked, arrived = run([WALKING] * 32, 68, lost=0.1)
    assert (asked[1:][(asked > arrived)[:-1]] > 0).mean() > 0.7


def test_a_cells_memory_does_not_grow_with_time_and_forget_frees_it():
    def size(cell):
        return len(pickle.dumps((cell._users, cell._ledger)))

    short, long = (run([WALKING, DRIVING] * 4, 68, periods)[0] for periods in (40, 400))
    assert size(long) < 1.05 * size(short)
    for user in range(9):
        long.forget(user)
    assert len(long) == 0 and size(long) < 0.25 * size(short)


@pytest.mark.parametrize(("report_error", "degraded"), [(0.1, False), (0.3, True)])
def test_the_cell_tells_when_users_own_sgcs_is_well_below_that_of_training(report_error, degraded):
    assert run([DRIVING], 68, periods=0)[0].health is None
    health = run([DRIVING._replace(report_error=report_error)] * 8, 68)[0].health
    assert health == (pytest.approx(1 - report_error, abs=0.06), pytest.approx(0.9), degraded)


def test_requests_and_statuses_survive_the_air():
    for horizon in HORIZONS:
        for request in (Request(32, horizon, False), Request(1024, horizon, True)):
            assert len(bytes(request)) == 2 and Request.read(bytes(request), 32) == Request.read(request, 32) == request
    assert all(Status.unpack(packed).pack() == packed for packed in range(1024))
    for bad in (b"", b"\0\0", b"abc", 7, "ab", bytes(Request(40, 0, True))):
        with pytest.raises(InputError, match="a request must be"):
            Request.read(bad, 32)


def test_the_period_is_found_among_missed_and_late_measurements():
    clock, rng = Clock(), np.random.default_rng(0)
    for step in np.flatnonzero(rng.random(40) > 0.2):
        clock.tick(1e9 + 0.01 * (step + rng.uniform(-0.1, 0.1)))
    assert clock.period == pytest.approx(0.01, rel=0.02)
