from dataclasses import replace

import numpy as np
import pytest

from tf_edn.band import Band
from tf_edn.baselines import etype2_search
from tf_edn.baselines.blocks import strongest_layers, subband_rows, unit_rows
from tf_edn.baselines.etype2 import COMBINATIONS, EType2
from tf_edn.config.system import Array
from tf_edn.errors import InputError

PANEL = Array(kind="panel", antennas=32, rows=2, polarisations=2)


def beam(column, row):
    """A row of one polarisation of the panel. The indices may be multiples of a quarter."""
    return np.kron(np.exp(-2j * np.pi * column * np.arange(8) / 8), np.exp(-2j * np.pi * row * np.arange(2) / 2))


def similarity(first, second):
    return np.abs((unit_rows(first).conj() * unit_rows(second)).sum(-1)) ** 2


@pytest.fixture
def multipath(normal):
    """[users, S, layers, 32] from six paths at any angle and delay."""

    def draw(subbands, users=12, layers=2):
        rng = np.random.default_rng(1)
        paths = np.array([[beam(*rng.uniform(0, [3, 2])) for _ in range(6)] for _ in range(users)])
        delays = np.exp(2j * np.pi * rng.uniform(0, 0.7, (users, 6, 1)) * np.arange(subbands))
        h = np.einsum("uxmp,uxs,uxn->usmpn", normal(users, 6, layers, 2), delays, paths)
        return strongest_layers(h.reshape(users, subbands, layers, 32), layers)[1]

    return draw


@pytest.mark.parametrize(
    ("subbands", "combination", "layers", "fields"),
    [
        # i1,1  i1,2  i1,5  i1,6  i1,7  i1,8  i2,3  i2,4  i2,5  K^NZ
        (13, 1, 1, [4, 7, 0, 8, 16, 2, 4, 9, 12, 2]),
        (13, 3, 2, [4, 11, 0, 16, 64, 6, 8, 42, 56, 4]),
        (13, 6, 2, [4, 11, 0, 20, 112, 6, 8, 162, 216, 6]),
        (13, 7, 2, [4, 13, 0, 16, 96, 8, 8, 138, 184, 6]),
        (13, 8, 1, [4, 13, 0, 8, 48, 6, 4, 105, 140, 6]),
        (13, 3, 3, [4, 11, 0, 12, 48, 9, 12, 39, 52, 4]),
        (13, 6, 4, [4, 11, 0, 32, 128, 12, 16, 156, 208, 6]),
        (19, 5, 1, [4, 11, 0, 12, 40, 5, 4, 87, 116, 5]),
        (20, 1, 2, [4, 7, 4, 14, 40, 4, 8, 24, 32, 4]),
    ],
)
def test_the_payload_is_the_sum_of_the_standards_fields(subbands, combination, layers, fields):
    codebook = EType2.for_array(PANEL, subbands)
    assert codebook.payload(combination, layers) == sum(fields)
    assert codebook.bits(combination, layers) == sum(fields) + 4 * layers


def test_the_doppler_codebooks_indicators_have_their_published_lengths():
    codebook = replace(EType2.for_array(PANEL, 13), units=4)
    counts = [2, 4, 4, 4, 5, 6, 6]  # K^NZ, which is not one of the indicators
    assert [codebook.payload(number) - bits for number, bits in enumerate(counts, 1)] == [
        60,
        166,
        202,
        202,
        315,
        428,
        534,
    ]


@pytest.mark.parametrize("units", [2, 4, 8])
def test_two_paths_with_their_own_doppler_shifts_come_back_in_every_unit(normal, units):
    turn = np.exp(2j * np.pi * (np.arange(units)[:, None] * (units - 1) / units + np.arange(13) * 2 / 13))
    h = np.concatenate([beam(1.25, 0.5) + 0.5j * beam(5.25, 1.5) * turn.reshape(-1, 1)] * 2, -1) * normal(13 * units, 1)
    seen = replace(EType2.for_array(PANEL, 13), units=units).feed_back(h[:, None], combination=1)[:, 0]
    np.testing.assert_allclose(similarity(h, seen), 1)


def test_four_layers_on_64_ports_come_back_in_the_short_subbands_of_an_nr_band():
    band, array = Band.nr(106, 8, start=3), Array(kind="panel", antennas=64, rows=4, polarisations=2)
    beams = [np.kron(np.exp(2j * np.pi * column * np.arange(8) / 8), np.ones(4)) for column in (1, 3, 4, 6)]
    ramp = np.exp(2j * np.pi * band.subband_of / band.subbands)[:, None, None]
    h = np.concatenate(np.broadcast_arrays(np.array(beams), 0.5 * ramp * beams), -1) * [[8], [4], [2], [1]]
    seen = EType2.for_array(array, band.subbands, band.edges).feed_back(h, combination=4, layers=4)
    np.testing.assert_allclose(similarity(h, seen[band.subband_of]), 1)


def test_a_channel_in_the_codebook_comes_back_whatever_the_phase_of_each_subband(normal):
    ramp = np.exp(2j * np.pi * np.arange(13) / 13)[:, None]
    first, second = beam(1.25, 0.5), beam(5.25, 1.5)
    h = np.concatenate([first + 0.5j * second * ramp**2, 2**-0.75 * (first * ramp**12 - 0.5 * second)], -1)
    h = 4 * unit_rows(h) * unit_rows(normal(13, 1))
    seen = EType2.for_array(PANEL, 13).feed_back(h.repeat(4, 0)[:, None], combination=1)[:, 0]
    np.testing.assert_allclose(similarity(h, seen), 1)
    np.testing.assert_allclose(np.linalg.norm(seen, axis=-1), 4)


@pytest.mark.parametrize("subbands", [13, 24])
@pytest.mark.parametrize(("combination", "layers", "units"), [(1, 2, None), (7, 2, None), (4, 3, None), (3, 4, 4)])
def test_a_report_holds_only_what_its_fields_can_carry(multipath, subbands, combination, layers, units):
    codebook = replace(EType2.for_array(PANEL, subbands), units=units)
    beams, delays, _, limit, units = codebook.size(combination, layers)
    report = codebook.encode(multipath(units * subbands, 4, layers), combination)
    values = report.coefficients.reshape(4, layers, 2, beams, units, subbands)
    assert values.any((2, 3, 5)).sum(-1).max() == min(units, 2)
    values = values.reshape(4, layers, 2, -1, subbands)
    assert all(len(set(chosen)) == beams for chosen in report.beams)
    counts = (values != 0).sum((2, 3, 4))
    assert counts.max() <= limit and 1.8 * limit < counts.sum(-1).max() <= 2 * limit
    assert values.any((2, 3)).sum(-1).max() <= delays
    assert np.isclose(values[..., 0], 1).any((2, 3)).all()
    reference = np.abs(values).max((3, 4), keepdims=True)
    relative = (values / np.where(reference > 0, reference, 1))[values != 0]
    for steps, most in ((-4 * np.log2(reference[reference > 0]), 14), (-2 * np.log2(np.abs(relative)), 7)):
        np.testing.assert_allclose(steps, np.rint(steps).clip(0, most), atol=1e-9)
    np.testing.assert_allclose((relative / np.abs(relative)) ** 16, 1)
    if subbands > 19:
        for used in values.any((1, 2, 3)):
            assert any(not np.roll(used, shift)[2 * delays :].any() for shift in range(2 * delays))


def test_the_search_beats_one_pass_and_longer_reports_beat_shorter_ones(multipath, monkeypatch):
    codebook, directions = EType2.for_array(PANEL, 13), multipath(13)

    def sgcs(combination):
        return similarity(directions, codebook.decode(codebook.encode(directions, combination))).mean()

    searched = [sgcs(combination) for combination in (1, 2, 4, 6)]
    assert np.diff(searched).min() > 0.01
    monkeypatch.setattr(etype2_search, "STARTS", 1)
    monkeypatch.setattr(etype2_search, "ROUNDS", 1)
    assert sgcs(4) < searched[2] - 0.01


def test_the_sgcs_on_tr_38901_channels_is_that_of_an_independent_implementation(shared_data):
    h = np.load(shared_data / "uma_wideband_test.npy", mmap_mode="r")[:48]
    directions = strongest_layers(subband_rows(h, Band(52, 13)), 1)[1]
    seen = EType2.for_array(PANEL, 13).feed_back(h, 3)
    assert similarity(directions, seen).mean() == pytest.approx(0.859, abs=0.004)


@pytest.mark.parametrize(
    "array", [PANEL, Array(antennas=64), Array(antennas=2), Array(kind="panel", antennas=2, polarisations=2)]
)
@pytest.mark.parametrize("subbands", [1, 3, 21])
def test_any_array_and_band_takes_flat_and_silent_channels(normal, array, subbands):
    h = normal(2, 1, 2, array.antennas).repeat(2 * subbands, 1) * np.array([1, 0])[:, None, None, None]
    codebook = EType2.for_array(array, subbands)
    for combination in COMBINATIONS:
        flat, silent = codebook.feed_back(h, combination, layers=2)
        np.testing.assert_allclose(similarity(flat, flat[:1]), 1)
        assert flat.shape == (subbands, 2, array.antennas) and not silent.any()


@pytest.mark.parametrize(
    ("combination", "layers", "cause"), [(9, 1, "combination"), (1, 5, "layers"), (7, 3, "layers")]
)
def test_settings_outside_the_table_are_refused(combination, layers, cause):
    with pytest.raises(InputError, match=cause):
        EType2.for_array(PANEL, 13).bits(combination, layers)
