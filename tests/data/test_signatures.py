import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tf_edn.channels.simulate import simulator
from tf_edn.config import load_config
from tf_edn.data.table import found_among, signatures_of


@given(st.sampled_from([2, 8, 64, 3328]), st.floats(-30, 15), st.booleans(), st.integers(0, 99))
def test_a_signature_outlasts_scale_precision_conjugation_and_port_order(entries, exponent, conjugate, seed):
    rng = np.random.default_rng(seed)
    h = rng.normal(size=(50, 2 * entries)).view(complex)
    h[0] = 1 + 1j
    changed = (10**exponent * (h.conj() if conjugate else h)).astype(np.complex64)[:, rng.permutation(entries)]
    assert found_among(signatures_of(changed), signatures_of(h)).all()


@pytest.mark.parametrize("paths", [1, 10])
def test_other_channels_of_the_same_kind_are_not_taken_for_known_ones(paths):
    source = simulator(load_config("miso-single-cell", {"channel.paths": paths}))
    signatures = signatures_of(source.draw(np.random.default_rng(0), 1000).channel.reshape(-1, 1, 64))
    assert np.flatnonzero(found_among(signatures[7990:], signatures[:8000])).tolist() == list(range(10))


def test_the_search_agrees_with_comparing_every_pair():
    signatures, known = np.random.default_rng(0).uniform(0, 1e-4, (2, 300, 3)).astype(np.float32)
    expected = (np.abs(signatures[:, None] - known).max(-1) <= 1e-5).any(-1)
    assert 0.2 < expected.mean() < 0.95
    assert (found_among(signatures, known) == expected).all()
    assert not found_among(signatures, known[:0]).any()
