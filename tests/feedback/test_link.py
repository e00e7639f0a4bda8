import numpy as np
import pytest

from tf_edn.feedback.link import damage


def test_a_clean_link_changes_nothing():
    reports = [[b"\x01\x80", None], [b"\xff\x00", b"\x00\x00"]]
    assert damage(reports, 9, 0.0, 0.0, np.random.default_rng(0)) == reports


def test_only_the_bits_on_air_flip():
    assert damage([bytes(2)], 11, 1.0, 0.0, np.random.default_rng(0)) == [b"\xff\xe0"]
    assert damage([bytes(2), bytes(1)], None, 1.0, 0.0, np.random.default_rng(0)) == [b"\xff\xff", b"\xff"]


def test_flips_and_losses_come_at_their_rates():
    arrived = [report for report in damage([bytes(8)] * 4000, 64, 0.05, 0.25, np.random.default_rng(0)) if report]
    assert len(arrived) / 4000 == pytest.approx(0.75, abs=0.03)
    assert np.unpackbits(np.frombuffer(b"".join(arrived), np.uint8)).mean() == pytest.approx(0.05, abs=0.003)
