import numpy as np
import pytest
import tensorflow as tf

from tf_edn.channels.observe import complex_normal
from tf_edn.ops.algebra import pack, unpack
from tf_edn.ops.alignment import aligned_squared_error


def procrustes(rows, reference):
    """The reference turned to face `rows`, by the SVD."""
    left, _, right = np.linalg.svd(rows @ reference.conj().mT)
    return left @ right @ reference


@pytest.mark.parametrize(("antennas", "live"), [(1, 1), (1, 0), (4, 4), (4, 2), (4, 0)])
def test_the_error_is_that_of_the_best_unitary_matrix_at_any_rank(antennas, live):
    rows, reference = complex_normal(np.random.default_rng(0), (2, 5, antennas, 8))
    rows[:, live:] = 0
    expected = np.sum(np.abs(rows - procrustes(rows, reference)) ** 2, axis=(1, 2))
    error = aligned_squared_error(tf.constant(pack(rows)), tf.constant(pack(reference)))
    np.testing.assert_allclose(error, expected, rtol=1e-4)


def test_the_gradient_points_away_from_the_aligned_reference():
    rows, reference = complex_normal(np.random.default_rng(1), (2, 5, 3, 8))
    variable = tf.Variable(pack(rows))
    with tf.GradientTape() as tape:
        error = aligned_squared_error(variable, tf.constant(pack(reference)))
    expected = 2 * (rows - procrustes(rows, reference))
    np.testing.assert_allclose(unpack(tape.gradient(error, variable)), expected, atol=1e-3)
