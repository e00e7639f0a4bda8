"""Streams and a cell of the pretrained NR bundle, from measurements to the rate on the true later channel."""

import numpy as np
import pytest

from tf_edn.baselines.rate import band_rates
from tf_edn.channels.rays import Panel, centred
from tf_edn.channels.tr38901 import ray_pool
from tf_edn.runtime import Band, BaseStation, InputError, UserEquipment

BAND, USERS, PERIOD, DELAY = Band.nr(25, 4, 3), 6, 5e-3, 6e-3


@pytest.fixture(scope="module")
def ends():
    return UserEquipment.load("nr-32", band=BAND), BaseStation.load("nr-32", band=BAND)


@pytest.fixture(scope="module")
def journey(uma_pool):
    def draw(kmh, times, users=USERS):
        """Estimates [T, users, F, M, N] at 15 dB, and the true channels `DELAY` after the last."""
        rng, times = np.random.default_rng(0), np.append(times, times[-1] + DELAY)
        moved = np.broadcast_to(np.outer(times * kmh / 3.6, [0.6, 0.8, 0]), (users, len(times), 3))
        h = ray_pool(uma_pool.config.channel.tr38901)[:users].channels(centred(25, 180e3), Panel(), 2, moved)
        h = (h * (31.6 / np.mean(np.abs(h) ** 2, (1, 2, 3, 4), keepdims=True)) ** 0.5).swapaxes(0, 1)
        return h[:-1] + rng.normal(0, 0.05**0.5, (*h[:-1].shape, 2)) @ [1, 1j], h[-1]

    return draw


def follow(ends, estimates, times, bits):
    cell, streams = ends[1].cell(bits=bits), [ends[0].stream() for _ in estimates[0]]
    for time, measured in zip(times, estimates, strict=True):
        for name, (stream, h) in enumerate(zip(streams, measured, strict=True)):
            request = cell.request(name, time=time)
            report = stream.encode(h, request and bytes(request), time=time)
            assert report is None if request is None else len(report) == -(-request.bits // 8)
            if request:
                cell.receive(name, report, time=time)
    return cell


def rate(truth, precoder):
    return band_rates(truth[None], precoder[None], BAND).sum()


def unpredicted_rate(ends, estimates, truth, bits):
    return rate(truth, ends[1].precode(ends[0].encode_batch(estimates[-1], bits), bits))


@pytest.mark.parametrize("uneven", [False, True])
def test_driving_users_gain_from_prediction_and_their_rates_allow_for_age(ends, journey, uneven):
    rng, times = np.random.default_rng(1), 100 + PERIOD * np.arange(26)
    if uneven:
        times = np.delete(times + rng.uniform(-5e-4, 5e-4, 26), [3, 17])
    estimates, truth = journey(30, times)
    estimates *= np.exp(2j * np.pi * uneven * rng.random((len(times), USERS, 1, 1, 1)))
    cell = follow(ends, estimates, times, 219)
    now, later = (cell.precode(range(USERS), time=times[-1] + age) for age in (DELAY, 1.0))
    assert rate(truth, now.precoder) > 1.15 * unpredicted_rate(ends, estimates, truth, 219)
    assert now.rates.sum() == pytest.approx(rate(truth, now.precoder), rel=0.15)
    assert 0 < later.rates.sum() < 0.8 * now.rates.sum()
    assert not cell.health.degraded


def test_still_users_get_the_rate_of_a_long_report_from_a_short_mean(ends, journey):
    times = PERIOD * np.arange(32)
    estimates, truth = journey(0, times, 4 * USERS)
    cell, drops = follow(ends, estimates, times, 68), np.arange(4 * USERS).reshape(4, USERS)
    ours = sum(rate(truth[drop], cell.precode(drop, time=times[-1] + DELAY).precoder) for drop in drops)
    assert ours >= sum(unpredicted_rate(ends, estimates[:, drop], truth[drop], 553) for drop in drops)


def test_the_outage_margin_grows_with_a_reports_age(ends, journey):
    times = PERIOD * np.arange(12)
    cell = follow(ends, journey(30, times)[0], times, 124)

    def kept(age):
        safe, mean = (cell.precode(range(USERS), time=times[-1] + age, outage=p).rates for p in (0.1, None))
        return safe.sum() / mean.sum()

    assert 1 > kept(DELAY) > kept(0.05) + 0.05


def test_channels_unlike_the_training_ones_show_in_the_cells_health(ends):
    noise = np.random.default_rng(0).normal(0, 4, (8, USERS, 25, 2, 32, 2)) @ [1, 1j]
    assert follow(ends, noise, PERIOD * np.arange(8), 124).health.degraded


def test_misuse_is_refused_and_leaves_both_ends_as_they_were(ends, journey):
    (first, second), names = journey(30, np.array([0, PERIOD]))[0][:, 0], ["ue", 7]

    def serve(misused):
        cell, stream = ends[1].cell(bits=124), ends[0].stream()
        cell.receive("ue", stream.encode(first, cell.request("ue", time=0), time=0), time=0)
        request = cell.request("ue", time=PERIOD)
        for message, call in misused(cell, stream, request):
            with pytest.raises(InputError, match=message):
                call()
        cell.receive("ue", stream.encode(second, request, time=PERIOD), time=PERIOD)
        with pytest.raises(InputError, match="no open request"):
            cell.receive("ue", None, time=PERIOD)
        assert len(cell) == 1
        return cell.precode(names, time=2 * PERIOD)

    def misuses(cell, stream, request):
        return [
            ("time must rise", lambda: cell.request("ue", time=0)),
            ("time must rise", lambda: stream.encode(second, time=-1)),
            ("finite number", lambda: cell.request("new", time=np.nan)),
            ("string or an integer", lambda: cell.request(["ue"], time=1)),
            ("no open request", lambda: cell.receive(7, b"", time=1)),
            ("bytes long", lambda: cell.receive("ue", b"abc", time=PERIOD)),
            ("cannot answer", lambda: cell.receive("ue", bytes(-(-request.bits // 8)), time=0)),
            ("is before", lambda: cell.precode(names, time=-1)),
            ("named twice", lambda: cell.precode(["ue", "ue"], time=1)),
            ("list of names", lambda: cell.precode("ue", time=1)),
            ("must have shape", lambda: stream.encode(second[1:], time=1)),
            ("NaN", lambda: stream.encode(second * np.nan, time=1)),
            ("noise amplitude", lambda: stream.encode(second * 1e12, time=1)),
            ("a request must be", lambda: stream.encode(second, b"\0\0", time=1)),
        ]

    clean, misused = serve(lambda *_: ()), serve(misuses)
    np.testing.assert_array_equal(clean.precoder, misused.precoder)
    assert clean.served.tolist() == [True, False] and clean.rates[0] > 0 and not clean.precoder[:, 1].any()


def test_a_report_that_fails_its_checksum_is_asked_for_again(journey):
    user, station = (end.load("nr-32", band=BAND, checksum=True) for end in (UserEquipment, BaseStation))
    cell, stream, h = station.cell(bits=68), user.stream(), journey(0, np.zeros(1))[0][0, 0]
    for time, flip in ((0.0, 1), (PERIOD, 0)):
        report = stream.encode(h, cell.request(0, time=time), time=time)
        cell.receive(0, bytes([report[0] ^ flip]) + report[1:], time=time)
        assert cell.precode([0], time=time).served[0] != flip


def test_an_older_bundle_names_one_that_follows_moving_users():
    for call in (UserEquipment.load("uma35").stream, BaseStation.load("uma35").cell):
        with pytest.raises(InputError, match="nr-32"):
            call()
