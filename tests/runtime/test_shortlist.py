import numpy as np
import pytest

from tf_edn.runtime.shortlist import shortlist


def random_channel(rng, *shape):
    return (rng.normal(size=(*shape, 2)) @ [1, 1j]) * 10 ** rng.uniform(-1, 1.5, (shape[0], 1, 1, 1))


@pytest.mark.parametrize("seed", range(4))
def test_it_chooses_as_the_formula_does_with_an_explicit_inverse(seed):
    rng = np.random.default_rng(seed)
    channel, error, weights = random_channel(rng, 20, 3, 2, 8), rng.random((20, 3, 2)), 10 ** rng.random(20)
    rows = channel / np.sqrt(4 * (1 + error))[..., None]
    chosen = []
    for _ in range(6):
        inverse = np.linalg.inv(np.eye(8) + np.einsum("kslm,ksln->smn", rows[chosen].conj(), rows[chosen]))
        sinr = np.einsum("kslm,smn,ksln->ksl", rows, inverse, rows.conj()).real
        merit = weights * np.log1p(sinr).sum(axis=(1, 2))
        chosen.append(max(set(range(20)) - set(chosen), key=lambda user: merit[user]))

    assert shortlist(channel, weights, 6, error).tolist() == sorted(chosen)


def test_a_weaker_user_in_a_new_direction_beats_a_copy_of_a_chosen_one():
    channel = np.array([[30, 0], [30, 0], [0, 5]], complex)[:, None, None]
    assert shortlist(channel, np.ones(3), 2).tolist() == [0, 2]


@pytest.mark.parametrize("count", [2, 3, 9])
def test_users_of_no_weight_are_never_chosen_even_beside_empty_channels(count):
    channel = np.zeros((5, 2, 1, 4), complex)
    channel[0] = 9
    assert shortlist(channel, np.array([0, 1, 0, 1, 1]), count).tolist() == [1, 3, 4][:count]
