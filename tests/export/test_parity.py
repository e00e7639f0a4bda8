from contextlib import nullcontext

import numpy as np
import pytest

from tf_edn.config.system import System
from tf_edn.export.parity import ParityError, check_encoder, check_station
from tf_edn.export.probe import Probe, to_pairs

# Every channel is (1, 0). Index 0 decodes to it, 1 to it under another phase, 2 to nearly it, and 3 to a wrong one.
CODEBOOK = np.array([[1, 0], [1j, 0], [1, 0.05], [0, 1]])
CHANNELS = np.broadcast_to(CODEBOOK[0], (100, 1, 1, 2))
EXPECTED = np.zeros((100, 1, 1), np.int32)


def check_reports(index, count, wideband=False):
    system = System(band={"samples": 2, "subbands": 2} if wideband else None)
    indices, channels = EXPECTED.copy(), CHANNELS[:, :, None].repeat(system.samples, 2)
    indices[:count] = index

    def station(feeds):
        return {"channel": to_pairs(CODEBOOK[feeds["indices"]][:, None].repeat(system.subbands, 1))}

    check_encoder("file", indices, EXPECTED, 0, Probe(channels, channels, None, 1, system), station)


def test_an_encoder_may_break_ties_differently_and_miss_narrowly_now_and_then():
    check_reports(1, count=100)
    check_reports(2, count=2)
    with pytest.raises(ParityError, match="only 95%"):
        check_reports(2, count=5)


def test_a_wideband_encoder_is_judged_by_its_fit_alone():
    check_reports(2, count=50, wideband=True)
    with pytest.raises(ParityError, match="raise the NMSE"):
        check_reports(2, count=100, wideband=True)


@pytest.mark.parametrize("wideband", [False, True])
def test_one_report_that_is_far_off_fails_the_encoder(wideband):
    with pytest.raises(ParityError, match="raise the NMSE"):
        check_reports(3, count=1, wideband=wideband)


def check_outputs(output, factor, drops, own_factor=1):
    rows = to_pairs(np.tile(np.eye(2, 4), (100, 1, 1)))
    expected = {"precoder": rows[:, :, :, None], "channel": 3 * rows[:, :, None], "rates": np.ones((100, 2))}
    result = {name: value.copy() for name, value in expected.items()}
    result[output][:drops] *= factor
    again = expected | {output: expected[output] * own_factor}
    check_station("file", lambda feeds: result, [{"served": np.ones((100, 2)), "weights": 1}], [expected], [again])


@pytest.mark.parametrize(
    ("output", "factor", "drops", "finding"),
    [
        ("precoder", 1.00005, 100, None),
        ("precoder", 1.003, 3, None),
        ("precoder", -1, 1, None),
        ("precoder", 1.0002, 5, "precoder is off"),
        ("precoder", -1, 100, "precoder is off"),
        ("precoder", np.nan, 1, "precoder is off"),
        ("precoder", 0.8, 1, "change the rate"),
        ("channel", 1.0002, 1, "channel is off"),
        ("rates", 1.0002, 100, "rates is off"),
    ],
)
def test_a_station_may_differ_only_by_rounding_or_harmlessly_in_a_few_drops(output, factor, drops, finding):
    with pytest.raises(ParityError, match=finding) if finding else nullcontext():
        check_outputs(output, factor, drops)


def test_a_model_that_magnifies_its_own_rounding_is_allowed_in_proportion():
    check_outputs("precoder", 1.005, 100, own_factor=1.001)
    with pytest.raises(ParityError, match="precoder is off"):
        check_outputs("precoder", 1.02, 100, own_factor=1.001)
