import numpy as np
import pytest
import tensorflow as tf

from tf_edn.baselines.rate import power, sum_rate
from tf_edn.baselines.wmmse import wmmse
from tf_edn.channels.observe import complex_normal, observe
from tf_edn.channels.simulate import simulator
from tf_edn.models.edn import build_model
from tf_edn.models.parts import Cell
from tf_edn.models.station.ascent import evaluate, gradient
from tf_edn.models.station.belief import unit_power
from tf_edn.models.station.duality import precondition, solve
from tf_edn.ops.algebra import pack, unpack

SYSTEMS = {
    "miso": [],
    "mimo-panel": [
        "system.user_antennas=2",
        "structured.codec.layers=2",
        "system.array={kind: panel, antennas: 8, polarisations: 2}",
    ],
    "far": ["system.beamforming=far-hybrid", "channel.sector=0.6"],
    "near": ["system.beamforming=near-hybrid", "channel.model=near-field", "channel.near_field.angle_error=0.01"],
}


class Link:
    """A model with fitted codebooks, and what its base station makes of some drops."""

    def __init__(self, config):
        rng, source = np.random.default_rng(0), simulator(config)
        self.model = model = build_model(config)
        model.encoder.prepare(source, rng)
        drops = source.draw(rng, 24)
        self.analog = drops.analog
        self.channel, estimate = observe(drops.channel, 15, 0.1, rng)
        self.indices = tf.reshape(model.encode(pack(estimate.reshape(72, *estimate.shape[2:])), 0), [24, 3, -1])
        self.budget = tf.zeros([24, 3], tf.int32)
        self.cell = Cell(tf.ones([24, 3]), None if drops.analog is None else tf.constant(pack(drops.analog)))
        code = model.encoder.dequantise(self.indices, self.budget)
        self.belief = model.channel_decoder(code, self.cell)
        self.start = model.beamformer_decoder(code, self.belief, self.cell)

    def precoder(self, indices, cell):
        return unpack(self.model.precode(indices, self.budget, cell)[0]).conj().swapaxes(-1, -2)


@pytest.fixture(scope="module", params=SYSTEMS)
def link(request, tiny_config):
    common = ["architecture=structured", "feedback.budgets=[80]", "structured.rounds=3", "structured.inverse_steps=11"]
    return Link(tiny_config(*common, *SYSTEMS[request.param]))


def test_long_reports_come_close_to_wmmse_on_the_true_channel(link):
    precoder = link.precoder(link.indices, link.cell)
    np.testing.assert_allclose(power(precoder, link.analog), 1, atol=1e-4)
    assert (
        sum_rate(link.channel, precoder).mean() > 0.85 * sum_rate(link.channel, wmmse(link.channel, link.analog)).mean()
    )


def test_any_indices_give_a_finite_precoder_within_the_limit_and_none_to_the_unserved(link):
    rng = np.random.default_rng(1)
    indices = rng.integers(
        2 ** np.array(link.model.encoder.layout().fields[0]), size=link.indices.shape, dtype=np.int32
    )
    served = np.float32(rng.random((24, 3)) < 0.6)
    served[0] = 0
    precoder = link.precoder(tf.constant(indices), link.cell._replace(served=tf.constant(served)))
    np.testing.assert_allclose(power(precoder, link.analog), served.any(axis=1), atol=1e-4)
    assert not precoder[served == 0].any()


def test_the_solver_inverts_the_matrix_that_it_names(link):
    belief, rng = link.belief, np.random.default_rng(2)
    variance = belief.variance.numpy()[..., : belief.variance.shape[-1] // 2]
    mean = unpack(belief.mean).astype(complex)
    dual = np.float32(rng.dirichlet(np.ones(mean.shape[1]), 24)[..., None]) * 0.9 + 0.1 / mean.shape[1]
    identity = np.eye(mean.shape[-1])
    metric = identity if link.analog is None else link.analog.conj().swapaxes(1, 2) @ link.analog + 0.02 * identity
    matrix = metric + mean.conj().swapaxes(1, 2) @ (dual * mean) + identity * (dual * variance).sum(1)[:, None]
    beams, inverse = solve(belief, tf.constant(dual), 12)
    rows = complex_normal(rng, mean.shape)
    # The preconditioner is a difference of two approximate inverses, so it is the less exact.
    for ours, exact, tolerance in [
        (unit_power(belief, beams, 1), unit_power(belief, pack(mean @ np.linalg.inv(matrix)), 1), 0.02),
        (precondition(pack(rows), inverse), pack(rows @ np.linalg.inv(matrix)), 0.05),
    ]:
        errors = np.linalg.norm(ours - exact, axis=(1, 2)) / np.linalg.norm(exact, axis=(1, 2))
        assert np.median(errors) < tolerance


def test_the_gradient_agrees_with_finite_differences(link):
    belief, rng = link.belief, np.random.default_rng(3)
    beams = unit_power(belief, np.float32(rng.standard_normal(link.start.beams.shape)), axes=2)
    nudge = np.float32(3e-4 * rng.standard_normal(beams.shape))
    ahead, behind = (evaluate(belief, unit_power(belief, beams + way * nudge, axes=2)).objective for way in (1, -1))
    predicted = 4 * np.sum(gradient(belief, evaluate(belief, beams))[0] * nudge, axis=(1, 2))
    assert np.linalg.norm(predicted - np.squeeze(ahead - behind)) < 0.02 * np.linalg.norm(predicted)


@pytest.mark.parametrize("log_step", [0.0, 5.0])
def test_the_ascent_never_lowers_its_objective_even_with_far_too_long_steps(link, log_step):
    ascent = link.model.ascent
    ascent.log_steps.assign([log_step])
    objectives = np.array([ascent.climb(link.start, link.belief, steps).objective for steps in range(8)])
    ascent.log_steps.assign([0.0])
    assert (np.diff(objectives, axis=0) >= 0).all()
    assert objectives[-1].mean() > objectives[0].mean()
