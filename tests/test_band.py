import pickle

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tf_edn.band import Band
from tf_edn.errors import InputError


@given(st.integers(24, 275), st.integers(0, 300), st.booleans())
def test_nr_subbands_follow_the_standards_formulas(blocks, start, coarse):
    size = (4 if blocks <= 72 else 8 if blocks <= 144 else 16) * (1 + coarse)
    band = Band.nr(blocks, subband_size=size, start=start)
    first, *middle, last = band.widths
    assert (first, last) == (size - start % size, (start + blocks) % size or size)
    assert set(middle) <= {size} and sum(band.widths) == blocks and band.subbands <= 19


def test_a_band_is_still_the_pair_that_it_was():
    samples, subbands = band = Band.nr(52)
    assert (samples, subbands) == band == Band(52, 13) == pickle.loads(pickle.dumps(band))
    assert Band.nr(53, start=0) != Band.nr(53, start=1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [((23,), "from 24 to 275"), ((52.0,), "integer"), ((106, 4), "8 or 16"), ((52, 4, -1), "start")],
)
def test_a_band_outside_the_standard_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        Band.nr(*arguments)
