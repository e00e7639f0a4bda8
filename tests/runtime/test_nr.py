"""The pretrained NR bundles on other bands, at any gain, and as a scheduler reads them."""

import pickle

import numpy as np
import pytest

from tf_edn.baselines.rate import band_rates
from tf_edn.channels.observe import observe
from tf_edn.channels.rays import Panel, centred
from tf_edn.channels.tr38901 import ray_pool
from tf_edn.runtime import Band, BaseStation, InputError, UserEquipment

BAND = Band.nr(25, 4, 1)


@pytest.fixture(scope="module")
def users(uma_pool):
    def draw(count, band=BAND, panel=Panel(), antennas=2):  # noqa: B008
        """[count, F, M, N], each with a mean power of 1."""
        h = ray_pool(uma_pool.config.channel.tr38901)[:count].channels(centred(band.samples, 180e3), panel, antennas)
        return h[:, 0] / np.sqrt(np.mean(np.abs(h) ** 2, axis=(2, 3, 4), keepdims=True))[:, 0]

    return draw


@pytest.fixture(scope="module")
def ends():
    return UserEquipment.load("nr-32", band=BAND), BaseStation.load("nr-32", band=BAND)


@pytest.fixture(scope="module")
def cell(ends, users):
    """192 users at 15 dB in 192 drops of 8: the true channels, and the reports of 124 bits."""
    rng = np.random.default_rng(0)
    h, estimate = observe(users(192)[None], 15, 0.1, rng)
    reports, chosen = ends[0].encode_batch(estimate[0], 124), [rng.choice(192, 8, replace=False) for _ in range(192)]
    return h[0][chosen], [[reports[at] for at in drop] for drop in chosen]


@pytest.mark.parametrize("snr_db", [-15, 0, 35])
def test_rates_are_honest_at_any_snr(ends, users, snr_db):
    h, estimate = observe(users(32).reshape(4, 8, 25, 2, 32), snr_db, 0.1, np.random.default_rng(0))
    result = ends[1].decode_batch(ends[0].encode_batch(estimate, 124), 124)
    assert result.rates.sum() == pytest.approx(band_rates(h, result.precoder, BAND).sum(), rel=0.15)


def test_the_weak_are_not_served_and_the_strong_are_not_over_promised(ends, users):
    h = users(5) * np.float32([0, 1e-7, 5, 1e4, 1e15])[:, None, None, None]
    result = ends[1].decode(ends[0].encode_batch(h, 124), 124)
    assert not result.precoder[:, :2].any() and not result.rates[:2].any() and not result.rank[:2].any()
    alone = ends[1].decode(ends[0].encode_batch(h[3:4], 124), 124)
    assert 10 < alone.rates[0] < band_rates(h[None, 3:4], alone.precoder[None], BAND)[0, 0]
    assert np.isfinite(result.precoder).all() and result.rank[4]


def test_an_outage_of_a_tenth_is_missed_that_often_and_delivers_about_what_the_best_fixed_margin_does(ends, cell):
    h, reports = cell
    mean, safe = (ends[1].decode_batch(reports, 124, outage=outage) for outage in (None, 0.1))
    true, served = band_rates(h, mean.precoder, BAND), mean.rank > 0
    assert np.array_equal(mean.precoder, safe.precoder) and (safe.sinr <= mean.sinr).all()
    assert 0.05 < np.mean((true < safe.rates)[served]) < 0.15
    fixed = max(np.sum(share * mean.rates * (true >= share * mean.rates)) for share in np.linspace(0.5, 1, 26))
    assert np.sum(safe.rates * (true >= safe.rates)) > 0.99 * fixed


def test_rank_and_sinr_describe_the_columns_that_are_sent(ends, cell):
    h, reports = cell
    result = ends[1].decode_batch(reports, 124)
    sent = np.abs(result.precoder).sum((1, 3)) > 0
    assert np.array_equal(sent, np.arange(2) < result.rank[..., None]) and {1, 2} <= set(result.rank.flat)
    assert np.array_equal(result.sinr.sum(1) > 0, sent)
    w = result.precoder[:, BAND.subband_of].transpose(0, 1, 3, 2, 4).reshape(-1, 1, 25, 32, 16)
    gains = h @ w
    explained = np.sum(gains.conj() * np.linalg.solve(np.eye(2) + gains @ gains.conj().mT, gains), axis=3).real
    true = -np.log2(1 - np.einsum("dkfkl->dfkl", explained.reshape(-1, 8, 25, 8, 2)))
    assert np.log2(1 + result.sinr[:, BAND.subband_of]).mean() == pytest.approx(true.mean(), rel=0.1)


@pytest.mark.parametrize("power_limit", ["total", "per-antenna"])
def test_the_graphs_give_the_rates_of_whichever_engine_is_loaded(ends, cell, power_limit):
    h, reports = cell
    graphs = BaseStation.load("nr-32", band=BAND, kernel=False)
    many, weights = np.concatenate(h[:3])[None], 1 + np.arange(24) % 5
    results = [
        station.decode(
            [*reports[0], *reports[1], *reports[2][:-1], None], 124, weights=weights, power_limit=power_limit
        )
        for station in (ends[1], graphs)
    ]
    assert graphs.engine == "onnxruntime" and not results[1].served[-1]
    ours, theirs = (band_rates(many, result.precoder[None], BAND) @ weights for result in results)
    assert ours == pytest.approx(theirs, rel=0.005)
    np.testing.assert_allclose(results[0].channel, results[1].channel, atol=0.01)


def test_four_antennas_get_more_than_two_layers_from_long_reports(users):
    h = 30 * users(2, BAND, Panel(8, 4, 2, 2), 4)
    user, station = UserEquipment.load("nr-64", band=BAND), BaseStation.load("nr-64", band=BAND)
    short, long = (station.decode(user.encode_batch(h, bits), bits) for bits in (40, 553))
    assert long.precoder.shape == (7, 2, 64, 4) and short.rank.max() <= 2 < long.rank.max()
    assert np.less(*(band_rates(h[None], result.precoder[None], BAND).sum() for result in (short, long)))


@pytest.mark.parametrize("bits", [32, 35, 77, 1024])
def test_a_report_has_any_length_and_any_bits_decode(ends, users, bits):
    report = ends[0].encode(5 * users(1)[0], bits)
    assert len(report) == -(-bits // 8) and not report[-1] & (1 << -bits % 8) - 1
    result = ends[1].decode([report, b"\xff" * len(report), np.random.default_rng(0).bytes(len(report))], bits)
    assert np.sum(np.abs(result.precoder) ** 2, axis=(1, 2, 3)).max() <= 1.0001 and np.isfinite(result.sinr).all()


def test_a_checksum_catches_a_report_of_another_band(users):
    report = UserEquipment.load("nr-32", band=BAND, checksum=True).encode(5 * users(1)[0], 70)
    for band, served in ((BAND, True), (Band.nr(25, 4, 2), False)):
        assert BaseStation.load("nr-32", band=band, checksum=True).decode([report], 70).served[0] == served


def test_a_cells_result_survives_pickling_with_its_channel(ends, users):
    cell, h = ends[1].cell(bits=124), 5 * users(1)[0]
    cell.receive(0, ends[0].stream().encode(h, cell.request(0, time=0), time=0), time=0)
    result = cell.precode([0, 1], time=0.004)
    assert np.array_equal(pickle.loads(pickle.dumps(result)).channel, result.channel) and result.channel[:, 0].any()


def test_misuse_is_refused_by_name(ends, cell):
    user, station = ends
    for call, message in [
        (lambda: user.encode(np.ones((52, 2, 32))), "load the bundle with its `band`"),
        (lambda: user.encode(np.ones((25, 2, 32)), 31), "from 32 to 1024"),
        (lambda: station.decode([bytes(15)], 124), "16 bytes"),
        (lambda: station.decode(cell[1][0], 124, outage=1), "probability"),
        (lambda: BaseStation.load("nr-32", band=Band(40, 20)), "Band.nr"),
        (lambda: BaseStation.load("nr-32", band=(52, 13)), "must be a Band"),
        (lambda: UserEquipment.load("uma-wideband", band=BAND), "nr-32"),
        (lambda: BaseStation.load("uma35").decode([None], outage=0.1), "nr-32"),
    ]:
        with pytest.raises(InputError, match=message):
            call()
