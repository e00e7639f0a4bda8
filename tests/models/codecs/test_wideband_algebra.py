"""The codec's real arithmetic, against complex NumPy and its SVD."""

import numpy as np
import pytest
import tensorflow as tf

from tf_edn.channels.observe import complex_normal
from tf_edn.config.system import Array, System
from tf_edn.models.codecs.wideband import alignment
from tf_edn.models.codecs.wideband.frame import Frame
from tf_edn.models.codecs.wideband.layers import directions, target_of
from tf_edn.models.codecs.wideband.search import as_weight
from tf_edn.models.codecs.wideband.stages import outer_sum
from tf_edn.ops.algebra import pack, unpack

RNG = np.random.default_rng(0)
PANEL = Array(kind="panel", antennas=8, rows=2, polarisations=2)


def frame_of(samples=6, subbands=3, antennas=2):
    return Frame(System(user_antennas=antennas, array=PANEL, band={"samples": samples, "subbands": subbands}))


def stacked(values, axis=-2):
    """The real rows, and then the imaginary ones."""
    return tf.constant(np.concatenate([values.real, values.imag], axis), tf.float32)


def cosines(a, b):
    return np.abs(np.sum(a * b.conj(), axis=-1)) / np.linalg.norm(a, axis=-1) / np.linalg.norm(b, axis=-1)


@pytest.mark.parametrize("layers", [1, 2])
def test_the_error_is_that_of_the_best_gain_and_unitary_matrix(layers):
    decoded, target = complex_normal(RNG, (2, 5, 3, layers, 8))
    target /= np.linalg.norm(target, axis=(2, 3), keepdims=True)
    nuclear = np.linalg.svd(decoded @ target.conj().swapaxes(2, 3), compute_uv=False).sum(-1)
    expected = np.mean(1 - nuclear**2 / np.linalg.norm(decoded, axis=(2, 3)) ** 2, axis=1)
    np.testing.assert_allclose(alignment.error(stacked(decoded), stacked(target))[:, 0], expected, atol=1e-5)

    step = stacked(complex_normal(RNG, decoded.shape)) * 1e-2
    ahead, behind = (alignment.error(stacked(decoded) + sign * step, stacked(target)) for sign in (1, -1))
    aligned = alignment.align(stacked(decoded), stacked(target))
    slope = -2 * aligned.weight[:, 0] * tf.reduce_sum(aligned.residual * step, axis=[1, 2, 3])
    np.testing.assert_allclose(slope, (ahead - behind)[:, 0] / 2, atol=5e-6)


def test_stages_add_outer_products():
    values, delay, spatial = (complex_normal(RNG, (2, 3, 1, length)) for length in (1, 5, 8))
    expected = np.einsum("utxy,utxs,utxn->usn", values, delay, spatial)
    grid = outer_sum(stacked(values)[..., 0], stacked(delay), stacked(spatial))
    np.testing.assert_allclose(grid, stacked(expected), atol=1e-5)


@pytest.mark.parametrize("samples", [3, 6, 60])
def test_the_target_is_each_subbands_singular_vectors(samples):
    """With 60 samples a subband has more rows than ports, and goes through the covariance."""
    paths = complex_normal(RNG, (4, 3, 1, 3, 8)) * np.array([[9], [4], [1]])
    h = (complex_normal(RNG, (4, 3, samples // 3, 2, 3)) @ paths).reshape(4, samples, 2, 8)
    _, gains, vectors = np.linalg.svd(h.reshape(4, 3, -1, 8))
    target = target_of(tf.constant(pack(h)), frame_of(samples), as_weight(0.5))
    rows = unpack(target.rows)
    assert cosines(rows, vectors[:, :, :2]).min() > 0.999
    norms = np.linalg.norm(rows, axis=-1)
    np.testing.assert_allclose(norms[..., 1] / norms[..., 0], 0.5 * np.sqrt(gains[..., 1] / gains[..., 0]), rtol=1e-2)
    np.testing.assert_allclose(target.power[:, 0], np.sum(gains[..., 0] ** 2, axis=1) / samples, rtol=1e-2)


def test_a_delayed_path_is_one_entry_of_the_grid_and_comes_back_whole():
    frame = frame_of(antennas=1)
    ramp = np.tile(frame.anchors(frame.anchor_bits)[11], 2)
    h = np.exp(-2j * np.pi * np.arange(3) / 3)[None, :, None, None] * ramp
    layers = frame.enter(tf.constant(pack(h)), tf.constant(pack(ramp.conj()[None])))
    power = np.sum(np.reshape(frame.to_grid(layers), (2, 3, 8)) ** 2, axis=0)
    assert power[1, 0] == pytest.approx(24) and power.sum() == pytest.approx(24)
    back = directions(frame.to_layers(frame.to_grid(layers)), tf.constant(pack(ramp[None])), frame)
    np.testing.assert_allclose(unpack(back.rows), h / np.sqrt(8), atol=1e-5)


def test_two_layers_decode_to_their_singular_vectors():
    frame, rows = frame_of(), complex_normal(RNG, (4, 3, 2, 8))
    ramp = tf.constant(pack(np.ones((4, 8))))
    found = directions(frame.enter(tf.constant(pack(rows)), ramp), ramp, frame)
    _, gains, vectors = np.linalg.svd(rows)
    assert cosines(unpack(found.rows), vectors[:, :, :2]).min() > 0.9999
    np.testing.assert_allclose(found.energy[..., 0], gains**2, rtol=1e-4)


def test_the_target_follows_the_edges_of_unequal_subbands():
    system = System(user_antennas=2, array=PANEL, band={"samples": 25, "subband_size": 8, "start": 3})
    h = complex_normal(RNG, (2, 25, 2, 8)) + 3 * complex_normal(RNG, (2, 1, 1, 8))
    rows = unpack(target_of(tf.constant(pack(h)), Frame(system), as_weight(0.5)).rows)[:, :, 0]
    for subband, samples in enumerate(np.split(h, [5, 13, 21], axis=1)):
        strongest = np.linalg.svd(samples.reshape(2, -1, 8))[2][:, 0]
        overlap = np.abs(np.sum(rows[:, subband] * strongest.conj(), axis=1))
        np.testing.assert_allclose(overlap, np.linalg.norm(rows[:, subband], axis=1), rtol=1e-5)
