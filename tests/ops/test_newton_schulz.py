import numpy as np
import pytest

from tf_edn.ops.newton_schulz import correlation_inverse


def correlation(rank, loading, order=24):
    rows = np.random.default_rng(0).standard_normal((5, order, rank))
    matrix = rows @ rows.swapaxes(1, 2) / rank + loading * np.eye(order)
    root = np.sqrt(np.einsum("bii->bi", matrix))
    return np.float32(matrix / root[:, :, None] / root[:, None])


@pytest.mark.parametrize(("steps", "loading"), [(6, 0.3), (8, 0.02), (11, 0.003)])
def test_the_inverse_agrees_with_lapack(steps, loading):
    matrix = correlation(12, loading)
    inverse = correlation_inverse(matrix, np.eye(24, dtype=np.float32), steps).numpy()
    exact = np.linalg.inv(matrix.astype(float))
    assert np.linalg.norm(inverse - exact) < 0.02 * np.linalg.norm(exact)


@pytest.mark.parametrize("steps", [3, 8, 12])
@pytest.mark.parametrize("rank", [1, 6])
def test_a_singular_matrix_does_not_make_it_diverge(steps, rank):
    matrix = correlation(rank, 0.0)
    inverse = correlation_inverse(matrix, np.eye(24, dtype=np.float32), steps).numpy()
    assert np.abs(np.linalg.eigvals(inverse)).max() < 2e5
    assert np.abs(np.linalg.eigvals(matrix.astype(float) @ inverse)).max() < 1.1
