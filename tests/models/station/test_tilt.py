import numpy as np
import pytest

from tf_edn.models.station.tilt import tilted

ERRORS = np.float32([[0.01, 0.1, 1.0, 0.3]])


@pytest.mark.parametrize(
    ("weights", "share_of_tilt"),
    [
        ([3, 3, 3, 3], 0),
        ([3, 0, 3, 3], 0),
        ([0, 0, 0, 0], 0),
        ([2, 2, 2, 1], 0.5),
        ([4e-9, 1e-9, 0, 2e-9], 1),
        ([1, 30, 2, 5], 1),
    ],
)
def test_weights_lean_toward_large_errors_only_as_far_as_they_are_uneven(weights, share_of_tilt):
    found = tilted(np.float32([weights]), np.log(ERRORS), 0.2)
    np.testing.assert_allclose(found, weights * ERRORS ** (0.2 * share_of_tilt), rtol=1e-5)
