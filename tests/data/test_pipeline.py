import numpy as np
import pytest

from tf_edn.baselines.rate import power, sum_rate
from tf_edn.channels.drops import Drops
from tf_edn.channels.simulate import simulator
from tf_edn.data.pipeline import batches, draw_batch
from tf_edn.ops.algebra import unpack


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
