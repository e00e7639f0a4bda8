import numpy as np
import pytest

from tf_edn.baselines.rate import sum_rate
from tf_edn.channels.simulate import simulator
from tf_edn.config import load_config
from tf_edn.runtime import BaseStation, UserEquipment


@pytest.mark.parametrize(("name", "bits"), [("uma35", 64), ("uma-wideband", 219)])
def test_a_shortlist_gives_what_its_users_would_get_alone_and_nearly_what_all_would(name, bits):
    h = (
        5.6
        * simulator(load_config(name, {"channel.model": "sparse", "system.users": 40}))
        .draw(np.random.default_rng(0), 2)
        .channel
    )
    station, reports = BaseStation.load(name), UserEquipment.load(name).encode_batch(h, bits)
    reports[1][:20] = [None] * 20
    weights = np.random.default_rng(1).uniform(0.5, 1, (2, 40))
    result = station.decode_batch(reports, bits, weights=weights)
    assert (result.rates[0] == 0).sum() >= 8 and result.served[0].all()
    np.testing.assert_allclose(
        result.rates[1, 20:], station.decode(reports[1][20:], bits, weights=weights[1, 20:]).rates, atol=0.02
    )
    np.testing.assert_allclose(
        station.precode_batch(reports, bits), station.decode_batch(reports, bits).precoder, atol=1e-3
    )

    station._shortlisted = 40
    full = station.decode_batch(reports, bits, weights=weights)
    np.testing.assert_allclose(result.channel, full.channel, atol=1e-3)
    assert sum_rate(full.channel, result.precoder).mean() > 0.95 * sum_rate(full.channel, full.precoder).mean()
