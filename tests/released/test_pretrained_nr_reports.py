"""pretrained-v3 holds the first reports of the NR bundles, and the channels that they decoded to."""

from pathlib import Path

import numpy as np
import pytest

from tf_edn.runtime import Band, BaseStation


@pytest.mark.parametrize("kernel", [None, False])
@pytest.mark.parametrize("name", ["nr-32", "nr-64"])
def test_stored_reports_decode_to_the_stored_channels(name, kernel):
    stored = np.load(Path(__file__).parent / "pretrained-v3" / f"{name}.npz")
    station = BaseStation.load(name, band=Band.nr(25, 8, 3), kernel=kernel)
    assert station.codec_id == stored["codec_id"]
    for bits in (70, 1024):
        decoded = station.decode(list(map(bytes, stored[f"reports_{bits}"])), bits).channel
        np.testing.assert_allclose(decoded, stored[f"decoded_{bits}"], atol=0.02)
