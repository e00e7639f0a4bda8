import numpy as np
import pytest

from tf_edn.ops.newton_schulz import loaded_inverse


def inverted(rank, loading, steps, order=24):
    """A matrix with a unit diagonal, and its inverse as found from a copy whose diagonal spans eight decades."""
    rng = np.random.default_rng(0)
    rows = rng.standard_normal((5, order, rank))
    gram = rows @ rows.swapaxes(1, 2) / rank
    root = np.sqrt(np.einsum("bii->bi", gram) + loading)[..., None]
    uneven = 10 ** rng.uniform(-2, 2, root.shape)
    scale = uneven / root
    inverse = loaded_inverse(np.float32(scale * gram * scale.swapaxes(1, 2)), np.float32(loading * scale**2), steps)
    matrix = (gram + loading * np.eye(order)) / root / root.swapaxes(1, 2)
    return matrix, uneven * inverse.numpy() * uneven.swapaxes(1, 2)


@pytest.mark.parametrize(
    ("steps", "loading", "error"), [(6, 0.3, 0.02), (8, 0.02, 0.02), (10, 0.003, 0.02), (11, 0.3, 1e-4)]
)
def test_the_inverse_agrees_with_lapack(steps, loading, error):
    matrix, inverse = inverted(12, loading, steps)
    exact = np.linalg.inv(matrix)
    assert np.linalg.norm(inverse - exact) < error * np.linalg.norm(exact)


@pytest.mark.parametrize("steps", [3, 8, 12])
@pytest.mark.parametrize("rank", [1, 6])
def test_a_singular_matrix_does_not_make_it_diverge(steps, rank):
    matrix, inverse = inverted(rank, 0.0, steps)
    assert np.abs(np.linalg.eigvals(inverse)).max() < 2e5
    assert np.abs(np.linalg.eigvals(matrix @ inverse)).max() < 1.1
