"""The NR codec's closed forms and transforms, against NumPy's SVD and FFT."""

import numpy as np
import pytest
import tensorflow as tf

from tf_edn.band import Band
from tf_edn.channels.observe import complex_normal
from tf_edn.models.codecs.nr import pairs, target
from tf_edn.models.codecs.nr.frame import DELAYS, SUBBANDS, Frame, padded_edges, subbands_of
from tf_edn.ops.algebra import pack, unpack
from tf_edn.ops.rate import layer_rates

BANDS = [Band.nr(24, 8), Band.nr(52), Band.nr(106, 8, 3), Band.nr(275, 16, 15)]


def draw(*shape, seed=0):
    return complex_normal(np.random.default_rng(seed), shape)


def edges_of(band):
    return padded_edges(tf.constant(band.edges))


@pytest.mark.parametrize("band", BANDS)
def test_each_band_sees_its_delays_through_a_dft(band):
    subbands, count = subbands_of(edges_of(band)), band.subbands
    assert np.allclose(subbands.share[:count, 0], band.widths / band.samples) and not np.any(subbands.share[count:])
    assert np.sum(subbands.delays) == min(count, DELAYS)
    grid = draw(DELAYS) * subbands.delays[:, 0].numpy()
    found = (subbands.from_delays.numpy() @ pack(grid)).reshape(SUBBANDS, 2) @ [1, 1j]
    turns = np.outer(np.arange(count) - (count - 1) / 2, np.arange(DELAYS) - DELAYS // 2) / count
    np.testing.assert_allclose(found, np.pad(np.exp(-2j * np.pi * turns) @ grid, (0, SUBBANDS - count)), atol=1e-4)


@pytest.mark.parametrize("layers", [2, 4])
def test_the_error_is_what_the_best_gain_and_unitaries_leave(layers):
    frame, share = Frame(2, 4, 2, layers), np.full((SUBBANDS, 1), 1 / SUBBANDS, np.float32)
    decoded, wanted = draw(3, SUBBANDS, layers, 16), draw(3, SUBBANDS, layers, 16, seed=1)
    wanted = decoded + wanted
    wanted /= np.linalg.norm(wanted, axis=(2, 3), keepdims=True)
    anchor = tf.constant([0, 5, 99])
    columns = frame.enter(pack(decoded), anchor)[..., :layers]
    np.testing.assert_allclose(frame.leave(columns, anchor), pack(decoded), atol=1e-5)

    ours, theirs = (rows.reshape(3, SUBBANDS, -1, 2, 16) for rows in (decoded, wanted))
    nuclear = np.linalg.svd(ours @ theirs.conj().mT, compute_uv=False).sum((2, 3))
    least = 1 - np.mean(nuclear**2 / np.linalg.norm(decoded, axis=(2, 3)) ** 2, axis=1)
    np.testing.assert_allclose(pairs.align(columns, frame.enter(pack(wanted), anchor), share).error[:, 0], least, 1e-3)


def test_decoding_nothing_is_no_fit():
    frame, share = Frame(2, 4, 2, 4), np.full((SUBBANDS, 1), 1 / SUBBANDS, np.float32)
    wanted = frame.enter(pack(draw(1, SUBBANDS, 4, 16) / 8), tf.constant([0]))
    assert pairs.align(0 * wanted[..., :4], wanted, share).error > 0.98


def test_anchors_are_ranked_by_their_power():
    frame, rows = Frame(2, 4, 2, 2), draw(2, SUBBANDS, 2, 16)
    powers = np.sum(np.abs(rows.reshape(2, -1, 8) @ frame.anchors[:, :8].conj().T) ** 2, axis=1)
    np.testing.assert_allclose(frame.anchor_powers(tf.constant(pack(rows))), powers, rtol=1e-4)


@pytest.mark.parametrize("band", BANDS)
def test_each_subbands_layers_are_its_singular_vectors(band):
    paths = draw(1, band.samples, 2, 3) * [1, 0.5, 0.05]
    h = 100 * paths @ np.linalg.qr(draw(8, 3))[0].T
    measured = target.by_subband(tf.constant(pack(h)), edges_of(band))
    rows, powers = target.strongest(measured, 2, 2)
    for at, part in enumerate(np.split(h[0], band.edges[1:-1])):
        _, values, vectors = np.linalg.svd(part.reshape(-1, 8))
        np.testing.assert_allclose(powers[0, at, :, 0] * measured.power[0], values[:2] ** 2 / len(part), rtol=0.01)
        assert np.abs(np.vecdot(vectors[:2], unpack(rows[0, at]))).min() > 0.99


def test_a_layers_rate_is_that_after_an_mmse_receiver():
    h, beams = 3 * draw(1, 3, 2, 4), draw(1, 3, 2, 4, seed=1)
    found = layer_rates(tf.constant(pack(h)), tf.constant(pack(beams)))[0].numpy()
    for user, layer in np.ndindex(3, 2):
        gains = h[0, user] @ beams[0].reshape(6, 4).conj().T
        own, others = gains[:, 2 * user + layer], np.delete(gains, 2 * user + layer, axis=1)
        sinr = np.vdot(own, np.linalg.solve(np.eye(2) + others @ others.conj().T, own)).real
        assert found[user, layer] == pytest.approx(np.log2(1 + sinr), abs=1e-3)
