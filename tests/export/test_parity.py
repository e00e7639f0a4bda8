import numpy as np
import pytest

from tf_edn.export.parity import ParityError, check_encoder, check_station
from tf_edn.export.probe import Probe, to_pairs

# Every channel is (1, 0). Index 0 decodes to it, 1 to it under another phase, 2 to nearly it, and 3 to a wrong one.
CODEBOOK = np.array([[1, 0], [1j, 0], [1, 0.05], [0, 1]])
CHANNELS = np.broadcast_to(CODEBOOK[0], (100, 1, 1, 2))
EXPECTED = np.zeros((100, 1, 1), np.int32)


def check_reports(index, count):
    indices = EXPECTED.copy()
    indices[:count] = index
    probe = Probe(CHANNELS, CHANNELS, None, width=1)
    check_encoder("file", indices, EXPECTED, 0, probe, lambda feeds: {"channel": to_pairs(CODEBOOK[feeds["indices"]])})


def test_an_encoder_may_break_ties_differently_and_miss_narrowly_now_and_then():
    check_reports(1, count=100)
    check_reports(2, count=5)
    with pytest.raises(ParityError, match="only 80%"):
        check_reports(2, count=20)


def test_one_report_that_is_far_off_fails_the_encoder():
    with pytest.raises(ParityError, match="raise the NMSE"):
        check_reports(3, count=1)


@pytest.mark.parametrize(
    ("factor", "drops", "passes"),
    [(1.0001, 20, True), (1.05, 1, True), (1.05, 10, False), (-1, 1, False), (np.nan, 1, False)],
)
def test_a_station_may_differ_only_by_rounding_or_slightly_in_a_few_drops(factor, drops, passes):
    expected = {"precoder": np.ones((20, 2, 4, 1, 2))}
    result = {"precoder": expected["precoder"].copy()}
    result["precoder"][:drops] *= factor
    if passes:
        check_station("file", lambda feeds: result, [{}], [expected])
    else:
        with pytest.raises(ParityError, match="precoder is off"):
            check_station("file", lambda feeds: result, [{}], [expected])
