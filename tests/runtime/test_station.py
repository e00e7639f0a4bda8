import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from tf_edn import limits
from tf_edn.runtime import BaseStation, InputError, UserEquipment


def quantised(h, width):
    step = 2 / 2**width
    return ((np.floor((h.view(np.float32) + 1) / step) + 0.5) * step - 1).view(np.complex64)


def matched_filter(h):
    return h.conj().swapaxes(-1, -2) / np.linalg.norm(h)


def load(bundle):
    return UserEquipment.load(bundle), BaseStation.load(bundle)


@pytest.fixture(scope="module")
def ends(make_bundle):
    return load(make_bundle(crc=True))


@pytest.mark.parametrize(("bits", "width", "length"), [(18, 1, 3), (47, 3, 6), (None, 3, 6), (np.int64(18), 1, 3)])
def test_bytes_carry_the_channel_to_the_precoder(ends, channels, bits, width, length):
    user, station = ends
    reports = [user.encode(h, bits=bits) for h in channels[0]]
    result = station.decode(reports, bits=bits)
    assert user.budgets == station.budgets == (18, 47)
    assert [len(report) for report in reports] == [length] * 4
    assert result.precoder.dtype == np.complex64 and result.served.tolist() == [True] * 4
    np.testing.assert_array_equal(result.channel, quantised(channels[0], width))
    np.testing.assert_allclose(station.precode(reports, bits), matched_filter(result.channel), atol=1e-6)


@pytest.mark.parametrize("crc", [False, True])
def test_entropy_coded_reports_vary_in_length_and_carry_the_channel(make_bundle, channels, crc):
    user, station = load(make_bundle(entropy=True, crc=crc))
    reports = user.encode_batch(channels)
    assert user.budgets == () and len({len(report) for drop in reports for report in drop}) > 1
    np.testing.assert_array_equal(station.decode_batch(reports).channel, quantised(channels, 3))
    assert station.decode([b"", b"\xff" * 9, bytes(10**6), reports[0][0]]).served.tolist() == [False] * 3 + [True]
    with pytest.raises(InputError, match="vary in length"):
        user.encode(channels[0, 0], bits=36)


def test_a_batch_larger_than_one_run_equals_single_calls(ends):
    user, station = ends
    h = np.random.default_rng(1).uniform(-1, 1, (70, 9, 2, 6)).view(complex)
    reports = user.encode_batch(h)
    assert reports == [[user.encode(one) for one in drop] for drop in h]
    reports[65][3] = None
    np.testing.assert_allclose(station.precode_batch(reports), [station.precode(drop) for drop in reports], atol=1e-6)


def test_precision_and_memory_order_do_not_change_a_report(ends, channels):
    h = channels[0, 0]
    forms = [h.astype(complex), h.astype(">c8"), np.asfortranarray(h), h.tolist()]
    assert {ends[0].encode(form) for form in forms} == {ends[0].encode(h)}


def test_users_in_one_drop_may_report_at_different_budgets(ends, channels):
    user, station = ends
    bits, widths = [18, 47, None, 18], [1, 3, 3, 1]
    reports = [user.encode(h, size) for h, size in zip(channels[0], bits, strict=True)]
    expected = [quantised(h, width) for h, width in zip(channels[0], widths, strict=True)]
    np.testing.assert_array_equal(station.decode(reports, bits).channel, expected)
    np.testing.assert_array_equal(station.decode_batch([reports] * 3, bits).channel, [expected] * 3)
    flipped = station.decode_batch([reports, reports[::-1]], [bits, bits[::-1]])
    np.testing.assert_array_equal(flipped.channel, [expected, expected[::-1]])


def test_missing_and_damaged_reports_leave_only_those_users_unserved(ends, channels):
    user, station = ends
    reports = user.encode_batch(channels[0])
    result = station.decode([None, bytearray(reports[1]), bytes([reports[2][0] ^ 4]) + reports[2][1:], reports[3]])
    assert result.served.tolist() == [False, True, False, True]
    assert not result.precoder[::2].any() and not result.channel[::2].any()
    np.testing.assert_allclose(result.precoder[1::2], station.precode(reports[1::2]), atol=1e-6)


def test_with_no_user_served_the_precoder_is_zero(ends):
    np.testing.assert_array_equal(ends[1].precode([None, None]), np.zeros((2, 3, 2)))


def test_a_far_field_bundle_knows_its_analog_matrix_and_a_near_field_one_needs_it(make_bundle, channels):
    analog = np.arange(15).reshape(5, 3) * (1 + 2j)
    user, far = load(make_bundle(beamforming="far-hybrid", analog=analog))
    near = BaseStation.load(make_bundle(beamforming="near-hybrid"))
    reports = user.encode_batch(channels[0, :3])
    expected = matched_filter(quantised(channels[0, :3], 3)) / np.linalg.norm(analog)
    np.testing.assert_allclose(far.precode(reports), expected, atol=1e-8)
    np.testing.assert_allclose(far.precode(reports, analog=2 * analog), expected / 2, atol=1e-8)
    batch = near.precode_batch([reports] * 2, analog=[analog, 4 * analog])
    np.testing.assert_allclose(batch, [expected, expected / 4], atol=1e-8)
    wrongs = {"needs each drop's analog": None, "shape": analog.T, "NaN": analog * np.nan, "no finite": analog * 0}
    for cause, wrong in wrongs.items():
        with pytest.raises(InputError, match=cause):
            near.precode(reports, analog=wrong)
    with pytest.raises(InputError, match="3 RF chains"):
        near.precode(reports[:1] * 4, analog=analog)


@pytest.mark.parametrize(
    ("h", "bits", "cause"),
    [
        (np.ones((3, 2)), None, r"\(2, 3\): got \(3, 2\)"),
        (1.0, None, "shape"),
        ([[1, 2, 3], [1]], None, "differ in length"),
        ([["a"] * 3] * 2, None, "complex numbers"),
        ([[0, 0, 0], [0, np.nan, 0]], None, r"NaN.*\[1, 1\]"),
        (np.full((2, 3), 1e300), None, "too large"),
        (np.ones((2, 3)), 36, r"budgets \(18, 47\): got 36"),
    ],
)
def test_the_encoder_names_what_is_wrong(ends, h, bits, cause):
    with pytest.raises(InputError, match=cause):
        ends[0].encode(h, bits)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([bytes(5), bytes(7)],), "6 bytes long: got one of 5"),
        (([None, b""],), "6 bytes long: got one of 0"),
        ((["abcdef"],), "must be bytes"),
        ((bytes(6),), "must be a list"),
        (([],), "from 1 to"),
        (([bytes(6)] * (limits.MAX_USERS + 1),), "from 1 to"),
        (([bytes(6)], 46), "budgets"),
        (([bytes(6)], "47"), "budgets"),
        (([bytes(6)] * 3, [47, 47]), "each of the 3 users"),
        (([bytes(6)], None, np.ones((3, 3))), "digital"),
    ],
)
def test_the_base_station_names_what_is_wrong(ends, arguments, cause):
    with pytest.raises(InputError, match=cause):
        ends[1].precode(*arguments)


def test_a_batch_must_be_rectangular_and_within_the_limit(ends):
    for batch, cause in [([[None], [None, None]], "as many"), ([[None]] * (limits.MAX_BATCH + 1), "drops")]:
        with pytest.raises(InputError, match=cause):
            ends[1].precode_batch(batch)


@pytest.mark.parametrize("asked", [{"weights": [1, 2]}, {"power_limit": "per-antenna"}])
def test_a_released_bundle_refuses_what_it_cannot_honour(asked):
    station = BaseStation.load(Path(__file__).parents[1] / "released" / "structured-v1")
    reports = [bytes(-(-station.default_bits // 8))] * 2
    assert not station.schedules and station.decode(reports, power_limit="total").rates is None
    with pytest.raises(InputError, match=f"cannot honour `{next(iter(asked))}.*export its run again"):
        station.precode(reports, **asked)


def test_a_bundle_tied_to_one_number_of_users_refuses_another(make_bundle):
    with pytest.raises(InputError, match="takes 4 reports a drop"):
        BaseStation.load(make_bundle(users=4)).precode([None] * 3)


@pytest.mark.parametrize("entropy", [False, True])
def test_threads_that_share_the_objects_get_the_answers_of_one(make_bundle, channels, entropy):
    bundle = make_bundle(entropy=entropy, crc=True)

    def work(ends, job):
        reports = ends[0].encode_batch(channels[job % 6])
        reports[job % 4] = None
        return ends[1].precode(reports)

    shared, alone = load(bundle), load(bundle)
    with ThreadPoolExecutor(8) as pool:
        answers = list(pool.map(work, [shared] * 200, range(200)))
    np.testing.assert_array_equal(answers, [work(alone, job) for job in range(200)])


def test_the_runtime_and_server_need_none_of_the_training_libraries(make_bundle):
    program = (
        "import sys, tf_edn.runtime.server; tf_edn.runtime.BaseStation.load(sys.argv[1]).precode([bytes(5)]);"
        "print({'tensorflow', 'keras', 'scipy', 'pydantic', 'yaml', 'onnx', 'h5py', 'constriction'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program, make_bundle()], text=True) == "set()\n"
