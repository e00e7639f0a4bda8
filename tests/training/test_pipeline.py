import numpy as np
import pytest

from tf_edn.baselines.rate import power, sum_rate
from tf_edn.channels.drops import Drops
from tf_edn.channels.simulate import simulator
from tf_edn.feedback.codec import ReportCodec
from tf_edn.feedback.layout import EntropyLayout, FixedLayout
from tf_edn.feedback.link import damage
from tf_edn.ops.algebra import unpack
from tf_edn.training.pipeline import batches, draw_batch


class UnitChannels:
    """Every entry is 1, so a batch shows the SNR that it was given."""

    def draw(self, rng, count):
        return Drops(np.ones((count, 3, 1, 8), np.complex64))


def snr_db(batch):
    return 20 * np.log10(batch.channel[:, :, 0, 0])


def precoder(batch):
    return unpack(batch.teacher).conj().swapaxes(-1, -2)


def test_a_dataset_that_starts_late_gives_the_batches_of_those_steps(tiny_config):
    config = tiny_config("system.beamforming=far-hybrid")
    source = simulator(config)
    late = list(batches(config, source, "joint", range(5, 7), shards=(1,), of=2))
    assert len(late) == 2
    for step, batch in enumerate(late, start=5):
        for ours, direct in zip(batch, draw_batch(config, source, "joint", step, 1, 2), strict=True):
            np.testing.assert_array_equal(ours, direct)


def test_each_seed_stage_step_and_shard_has_its_own_drops(tiny_config):
    source = simulator(tiny_config())
    places = [(0, "joint", 0, 0), (1, "joint", 0, 0), (0, "channel", 0, 0), (0, "joint", 1, 0), (0, "joint", 0, 1)]
    drawn = [draw_batch(tiny_config(f"seed={seed}"), source, *place, shards=2) for seed, *place in places]
    assert {len(batch.channel) for batch in drawn} == {8}
    assert len({batch.channel.tobytes() for batch in drawn}) == len(places)
    assert len({batch.seed.tobytes() for batch in drawn}) == len(places)


def test_the_shards_together_are_the_batch_of_one_worker(tiny_config):
    config = tiny_config()
    whole = draw_batch(config, simulator(config), "joint", 3)
    shards = [draw_batch(config, simulator(config), "joint", 3, shard, 4) for shard in range(4)]
    assert sorted(drop.tobytes() for shard in shards for drop in shard.estimate) == sorted(
        drop.tobytes() for drop in whole.estimate
    )


@pytest.mark.parametrize("per_user", [False, True])
def test_snrs_fill_the_range_for_each_drop_or_each_user(tiny_config, per_user):
    config = tiny_config(
        "training.snr_range_db=[5, 20]", f"training.per_user_noise={per_user}", "paper.schedule.batch_size=512"
    )
    snr = snr_db(draw_batch(config, UnitChannels(), "channel", 0))
    assert 4.999 < snr.min() < 5.5 and 19.5 < snr.max() < 20.001
    assert (np.ptp(snr, axis=1).mean() > 5) if per_user else (np.ptp(snr, axis=1).max() == 0)


def test_the_snr_estimation_error_and_lost_reports_are_the_configs(tiny_config):
    config = tiny_config("system.estimation_error=0.4", "feedback.loss_rate=0.25", "paper.schedule.batch_size=1024")
    batch = draw_batch(config, UnitChannels(), "channel", 0)
    np.testing.assert_allclose(snr_db(batch), 15, atol=1e-4)
    assert np.mean(np.abs(unpack(batch.estimate - batch.channel)) ** 2) == pytest.approx(0.4, rel=0.03)
    assert batch.served.mean() == pytest.approx(0.75, abs=0.03)


@pytest.mark.parametrize("teacher", ["mmse", "wmmse"])
@pytest.mark.parametrize("beamforming", ["digital", "far-hybrid"])
def test_the_teacher_spends_all_power_on_the_users_that_are_heard(tiny_config, teacher, beamforming):
    config = tiny_config(f"training.teacher={teacher}", f"system.beamforming={beamforming}", "feedback.loss_rate=0.5")
    batch = draw_batch(config, simulator(config), "joint", 0)
    analog = None if batch.analog is None else unpack(batch.analog)
    np.testing.assert_allclose(batch.teacher[batch.served == 0], 0, atol=1e-6)
    np.testing.assert_allclose(power(precoder(batch), analog), batch.served.any(axis=1), atol=1e-4)


def test_the_wmmse_teacher_beats_mmse_for_users_with_several_antennas(tiny_config):
    rates = {}
    for teacher in ("mmse", "wmmse"):
        config = tiny_config(f"training.teacher={teacher}", "system.user_antennas=2")
        batch = draw_batch(config, simulator(config), "joint", 0)
        rates[teacher] = sum_rate(unpack(batch.channel), precoder(batch)).mean()
    assert rates["wmmse"] > 1.1 * rates["mmse"]


@pytest.mark.parametrize(
    ("loss", "stage", "step", "taught"),
    [
        ("kd", "joint", 29, True),
        ("kd", "joint", 30, False),
        ("supervised", "joint", 59, True),
        ("supervised", "channel", 0, False),
        ("unsupervised", "joint", 0, False),
    ],
)
def test_the_teacher_is_computed_only_while_its_loss_has_weight(tiny_config, loss, stage, step, taught):
    config = tiny_config(f"training.loss={loss}", "paper.schedule.kd_ramp=0.5")
    assert draw_batch(config, simulator(config), stage, step).teacher.any() == taught


@pytest.mark.parametrize(
    "layout",
    [FixedLayout(((8, 8), (25, 25, 25, 25)), 0), EntropyLayout(((1, 1, 1, 1),) * 30)],
    ids=["fixed", "entropy"],
)
def test_training_loses_as_many_reports_as_a_real_link_with_a_crc(tiny_config, layout):
    config = tiny_config("feedback={crc: true, bit_error_rate: 0.01, loss_rate: 0.1}", "paper.schedule.batch_size=2048")
    codec, rng = ReportCodec(layout, crc=True), np.random.default_rng(0)
    budgets = codec.budgets or [None]
    served = draw_batch(config, UnitChannels(), "channel", 0, layout=layout).served.reshape(len(budgets), -1)
    for budget, bits in enumerate(budgets):
        sent = codec.write(rng.integers(4, size=(2000, len(layout.fields[budget]) if bits else 30)), budget)
        _, intact = codec.read(damage(sent, bits, 0.01, 0.1, rng), budget)
        assert served[budget].mean() == pytest.approx(intact.mean(), abs=0.04)


def test_weights_fill_their_ratio_in_their_share_of_the_drops(tiny_config):
    config = tiny_config("training={weighted_share: 0.25, weight_ratio: 10}", "paper.schedule.batch_size=2048")
    weights = draw_batch(config, UnitChannels(), "channel", 0).weights
    ratios = weights.max(axis=1) / weights.min(axis=1)
    np.testing.assert_allclose(weights.mean(axis=1), 1, rtol=1e-5)
    assert np.mean(ratios > 1) == pytest.approx(0.25, abs=0.03) and 8 < ratios.max() <= 10


def test_a_wideband_batch_has_one_sample_of_each_subband_drop_by_drop(tiny_config):
    class Labelled:
        """Each entry is its sample's number, plus j times its drop's."""

        def draw(self, rng, count):
            labels = np.arange(6)[:, None, None] + 1j * np.arange(count)[:, None, None, None, None]
            return Drops(np.broadcast_to(labels, (count, 3, 6, 1, 8)).astype(np.complex64))

    config = tiny_config("architecture=structured", "system={snr_db: 0, band: {samples: 6, subbands: 2}}")
    batch = draw_batch(config, Labelled(), "joint", 0)
    assert (batch.estimate.shape, batch.served.shape) == ((8, 3, 6, 1, 16), (8, 3))
    assert batch.channel.shape == batch.teacher.shape == (16, 3, 1, 16)
    labels = unpack(batch.channel).reshape(8, 2, -1)
    assert (labels == labels[..., :1]).all()
    assert [set(labels[:, subband, 0].real) for subband in range(2)] == [{0, 1, 2}, {3, 4, 5}]
    np.testing.assert_array_equal(labels[..., 0].imag, np.repeat(np.arange(8), 2).reshape(8, 2))


def test_rates_are_calibrated_on_samples_from_all_over_each_subband(tiny_config):
    class Labelled:
        def draw(self, rng, count):
            return Drops(np.broadcast_to(np.arange(26)[:, None, None], (count, 3, 26, 1, 8)).astype(np.complex64))

    band = "{samples: 26, subband_size: 8, start: 4}"
    nr = "architecture=structured", "structured.nr={}", "feedback={budgets: [32], default_budget: 32}"
    config = tiny_config(*nr, f"system={{snr_db: 0, band: {band}}}")
    labels = unpack(draw_batch(config, Labelled(), "channel", 0).samples)[-4:, :, 0, 0, 0].real
    assert labels.tolist() == [[0, 1, 2, 3], [5, 7, 9, 11], [13, 15, 17, 19], [20, 22, 23, 25]]
    assert draw_batch(config, Labelled(), "joint", 0).samples is None
