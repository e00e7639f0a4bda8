from types import SimpleNamespace

import numpy as np
import pytest

from tf_edn.channels.analog import fixed_analog
from tf_edn.channels.drops import Drops
from tf_edn.channels.simulate import CheckedSource
from tf_edn.errors import InputError


def draw(config, result):
    return CheckedSource(config, SimpleNamespace(draw=lambda rng, count: result)).draw(np.random.default_rng(0), 2)


def test_a_bare_array_is_cast_and_passed_through_the_analog_matrix(tiny_config):
    config, h = tiny_config("system.beamforming=far-hybrid"), np.random.default_rng(0).normal(size=(2, 3, 1, 8))
    drops = draw(config, h)
    assert drops.channel.dtype == np.complex64
    np.testing.assert_allclose(drops.channel, h @ fixed_analog(config), atol=1e-5)


@pytest.mark.parametrize(
    ("result", "cause"),
    [
        (np.ones((2, 3, 8)), r"\[2, 3, 1, 8\], got float64 \[2, 3, 8\]"),
        (None, "got object"),
        (np.full((2, 3, 1, 8), np.nan), "NaN"),
        (Drops(np.ones((2, 3, 1, 8)), np.ones((2, 8, 8))), "only for a hybrid array"),
    ],
)
def test_a_slip_is_one_line(tiny_config, result, cause):
    with pytest.raises(InputError, match=cause):
        draw(tiny_config(), result)
