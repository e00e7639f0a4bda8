import numpy as np
import pytest

from tf_edn.baselines.type2 import Type2
from tf_edn.config import load_config


def codebook(preset):
    return Type2.for_system(load_config(preset).system)


def beam(index, size):
    """A row that lies on beam `index`, which may be a multiple of a quarter."""
    return np.exp(-2j * np.pi * index * np.arange(size) / size) / np.sqrt(size)


@pytest.mark.parametrize(
    ("preset", "beams", "layers", "rotation", "choice", "layer"),
    [
        ("miso-single-cell", 1, 1, 2, 6, 4),
        ("miso-single-cell", 6, 1, 2, 27, 4 + 3 + 5 * 6),
        ("mimo-single-cell", 12, 2, 2, 42, 4 + 4 + 11 * 6),
        ("uma35", 4, 2, 4, 11, 4 + 3 + 7 * 6),
        ("far-hybrid-single-cell", 8, 1, 0, 14, 4 + 3 + 7 * 6),
    ],
)
def test_bits_are_the_sum_of_the_reports_fields(preset, beams, layers, rotation, choice, layer):
    assert codebook(preset).bits(beams, layers) == rotation + choice + layers * layer


def test_a_channel_in_the_codebook_comes_back_but_for_its_common_phase():
    row = beam(3.25, 64) + 0.5j * beam(40.25, 64) - 0.125 * beam(9.25, 64)
    h = 4 * row[None] / np.linalg.norm(row)
    np.testing.assert_allclose(codebook("miso-single-cell").report(np.exp(0.3j) * h, 3).seen, h, atol=1e-12)


def test_a_panels_polarisations_and_layers_share_their_beams():
    first, second = np.kron(beam(1.5, 8), beam(0.25, 2)), np.kron(beam(5.5, 8), beam(1.25, 2))
    rows = np.array([[*first, *(0.5j * second)], [*second, *(-0.25 * first)]])
    h = np.array([[8], [2]]) * rows / np.linalg.norm(rows, axis=1, keepdims=True)
    mixed = np.array([[0.6, 0.8j], [0.8j, 0.6]]) @ h
    np.testing.assert_allclose(codebook("uma35").report(mixed, 2, 2).seen, h, atol=1e-12)


def test_a_hybrid_array_reports_its_strongest_chains():
    h = np.full((1, 16), 0.1, complex)
    h[0, [2, 7, 11]] = 3, -2j, 1
    assert np.flatnonzero(codebook("far-hybrid-single-cell").report(h, 2).seen).tolist() == [2, 7]


def test_what_arrives_is_on_the_grids_of_gain_amplitude_and_phase(normal):
    h = normal(600, 1, 16)
    seen = codebook("far-hybrid-single-cell").report(h, 4).seen[:, 0]
    gains, relative = np.linalg.norm(seen, axis=-1), seen / np.abs(seen).max(-1, keepdims=True)
    sent = relative[relative != 0]
    for steps in (np.log2(gains**2), np.log2(np.abs(sent) ** 2), np.angle(sent) * 4 / np.pi):
        np.testing.assert_allclose(steps, np.rint(steps), atol=1e-9)
    assert np.abs(20 * np.log10(gains / np.linalg.norm(h[:, 0], axis=-1))).max() < 1.51


def test_a_silent_user_reports_nothing():
    assert not codebook("uma35").report(np.zeros((2, 32)), 4, 2).seen.any()


def test_a_zero_amplitude_has_no_phase_to_pay_for():
    rows = np.array([beam(3, 64) + 0.5 * beam(9, 64) + strength * beam(20, 64) for strength in (0.25, 0.01)])
    sent = codebook("miso-single-cell").report(rows[:, None], beams=3)
    assert sent.bits.tolist() == [2 + 16 + 4 + 2 + 2 * 6, 2 + 16 + 4 + 2 + 6 + 3]
