import numpy as np
import pytest
import tensorflow as tf

from tf_edn.baselines.rate import power
from tf_edn.channels.observe import complex_normal
from tf_edn.config.paper import Paper
from tf_edn.models.paper.ascent import GradientAscent
from tf_edn.models.parts import Cell
from tf_edn.ops.algebra import pack, unpack
from tf_edn.ops.power import project
from tf_edn.ops.rate import sum_rate


def problem(users, antennas, hybrid):
    """A start, a channel and a cell in float64. The analog columns share most of their direction."""
    rng = np.random.default_rng(0)
    start, channel = (tf.cast(pack(complex_normal(rng, (1, users, antennas, 4))), tf.float64) for _ in range(2))
    analog = tf.cast(pack((1 + 0.7 * complex_normal(rng, (1, 8, 4))) / 3), tf.float64) if hybrid else None
    return project(start, analog), channel, Cell(tf.ones([1, users], tf.float64), analog)


@pytest.mark.parametrize(("antennas", "hybrid"), [(1, False), (2, True)])
def test_the_gradient_through_the_unrolled_steps_agrees_with_finite_differences(antennas, hybrid):
    start, channel, cell = problem(3, antennas, hybrid)
    ascent = GradientAscent(Paper(ascent_step=0.02))

    def rate(beams):
        return sum_rate(channel, ascent.call(beams, channel, cell, 3))[0]

    with tf.GradientTape() as tape:
        tape.watch(start)
        value = rate(start)
    gradient = tape.gradient(value, start).numpy()
    for direction in np.random.default_rng(1).normal(size=(3, *start.shape)):
        slope = (rate(start + 1e-6 * direction) - rate(start - 1e-6 * direction)) / 2e-6
        assert np.sum(gradient * direction) == pytest.approx(float(slope), rel=1e-5)


def test_one_user_behind_a_skewed_analog_matrix_reaches_capacity_at_the_power_limit():
    start, channel, cell = problem(1, 1, hybrid=True)
    beams = GradientAscent(Paper(ascent_step=0.1)).call(start, channel, cell, 100)
    h, analog = unpack(channel)[0, 0], unpack(cell.analog)
    gram = analog[0].conj().T @ analog[0]
    assert np.linalg.cond(gram) > 10
    capacity = np.log2(1 + (h @ np.linalg.solve(gram, h.conj().T)).real.item())
    assert float(sum_rate(channel, beams)[0]) == pytest.approx(capacity, rel=1e-3)
    assert power(unpack(beams).conj().mT, analog) == pytest.approx(1)
