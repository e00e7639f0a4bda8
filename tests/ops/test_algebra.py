import numpy as np
import pytest
import tensorflow as tf

from tf_edn.channels.observe import complex_normal
from tf_edn.ops import algebra
from tf_edn.ops.algebra import pack, unpack
from tf_edn.ops.hermitian import inverse_and_log_det


def draw(*shape):
    return complex_normal(np.random.default_rng(shape), shape)


def tensor(values):
    return tf.constant(pack(values))


def test_products_agree_with_complex_numpy():
    a, b, c, scalars = draw(2, 3, 4), draw(2, 4, 5), draw(2, 6, 4), draw(2, 3, 1)
    np.testing.assert_allclose(unpack(algebra.matmul(tensor(a), tensor(b))), a @ b, atol=1e-5)
    np.testing.assert_allclose(unpack(algebra.inner(tensor(a), tensor(c))), a @ c.conj().mT, atol=1e-5)
    np.testing.assert_allclose(unpack(algebra.multiply(tensor(scalars), tensor(a))), scalars * a, atol=1e-5)
    np.testing.assert_array_equal(unpack(algebra.adjoint(tensor(a))), a.conj().mT)
    np.testing.assert_array_equal(unpack(algebra.conjugate(tensor(a))), a.conj())


@pytest.mark.parametrize("order", [1, 2, 5])
@pytest.mark.parametrize("scale", [1e-3, 1e6])
def test_the_hermitian_inverse_and_determinant_agree_with_lapack(order, scale):
    root = draw(3, order, 2 * order)
    matrix = scale * root @ root.conj().mT
    inverse, log_det = inverse_and_log_det(tensor(matrix))
    np.testing.assert_allclose(scale * unpack(inverse), scale * np.linalg.inv(matrix), atol=1e-4)
    np.testing.assert_allclose(log_det, np.linalg.slogdet(matrix)[1], atol=1e-4)
