"""A wideband bundle that schedules, through each way of running it."""

import json

import numpy as np
import pytest

from tf_edn.runtime import BaseStation, InputError, UserEquipment
from tf_edn.runtime.bundle import Bundle
from tf_edn.runtime.runners import saved_model_runners, tflite_runner
from tf_edn.runtime.served_model import ServedModel

CHOICES = np.random.default_rng(0).integers(64, size=(2, 5, 3))  # [drops, K, S]
WEIGHTS = np.array([1, 4, 0, 0.5, 2])


@pytest.fixture(scope="module")
def channels(atoms):
    """[drops, K, F, M, N]: each subband's two samples are one atom."""
    return atoms[CHOICES].repeat(2, axis=2)


@pytest.fixture(scope="module")
def reports(wideband_bundle, channels):
    return UserEquipment.load(wideband_bundle).encode_batch(channels)


@pytest.fixture(scope="module")
def station(wideband_bundle):
    return BaseStation.load(wideband_bundle)


def matched_filter(channel, weights):
    """[S, K, M, N] to [S, K, N, M], with a power of 1 in each subband."""
    w = channel.conj().swapaxes(-1, -2) * np.sqrt(weights)[:, None, None]
    return w / np.sqrt(np.sum(np.abs(w) ** 2, axis=(1, 2, 3), keepdims=True))


def test_one_report_gives_a_channel_and_a_precoder_for_each_subband(wideband_bundle, station, channels, reports, atoms):
    user = UserEquipment.load(wideband_bundle)
    assert user.band == station.band == (6, 3) and user.channel_shape == (6, 2, 8)
    assert user.encode(channels[1, 2]) == reports[1][2] and len(reports[1][2]) == 3
    for users in (2, 5):
        result = station.decode(reports[0][:users])
        np.testing.assert_array_equal(result.channel, atoms[CHOICES[0, :users].T])
        np.testing.assert_allclose(result.precoder, matched_filter(result.channel, np.ones(users)), atol=1e-6)
        np.testing.assert_allclose(station.precode(reports[0][:users]), result.precoder, atol=1e-6)
    with pytest.raises(InputError, match=r"\[F, M, N\] = \(6, 2, 8\): got \(2, 8\)"):
        user.encode(channels[0, 0, 0])


def test_a_release_that_knows_only_narrowband_is_told_to_refuse_it(wideband_bundle, structured_run):
    versions = [
        json.loads((path / "manifest.json").read_text())["version"]
        for path in (wideband_bundle, structured_run / "bundle")
    ]
    assert versions == [2, 1]


@pytest.mark.parametrize("scale", [1, 1e-300, 1e300])
def test_weights_of_any_scale_share_out_the_power(station, reports, scale):
    result = station.decode([*reports[0][:4], None], weights=scale * WEIGHTS)
    np.testing.assert_allclose(result.precoder, matched_filter(result.channel, WEIGHTS), atol=1e-6)
    assert result.served.tolist() == [True] * 4 + [False]
    assert result.channel.any((0, 2, 3)).tolist() == [True] * 4 + [False]
    assert (result.rates > 0).tolist() == [True, True, False, True, False]


def test_rates_are_the_mean_over_the_subbands(station, reports):
    result = station.decode(reports[0][:1])
    heard = result.channel[:, 0] @ result.precoder[:, 0]
    expected = np.log2(np.linalg.det(np.eye(2) + heard @ heard.conj().swapaxes(1, 2)).real).mean()
    np.testing.assert_allclose(result.rates, [expected], rtol=1e-4)


def test_a_batch_takes_weights_for_all_drops_or_for_each(station, reports):
    each = [WEIGHTS, np.zeros(5)]
    batch = station.decode_batch(reports, weights=each)
    np.testing.assert_allclose(batch.precoder[0], station.precode_batch(reports, weights=WEIGHTS)[0], atol=1e-6)
    assert batch.precoder.shape == (2, 3, 5, 8, 2) and batch.rates.shape == (2, 5)
    assert not batch.precoder[1].any() and batch.served.all()


def test_under_a_per_antenna_limit_the_busiest_antenna_sends_its_share(station, reports):
    assert station.power_limits == ("total", "per-antenna")
    power = np.sum(np.abs(station.precode(reports[0], power_limit="per-antenna")) ** 2, axis=(1, 3))
    np.testing.assert_allclose(power.max(axis=1), 1 / 8, rtol=1e-5)


@pytest.mark.parametrize(
    ("asked", "cause"),
    [
        ({"weights": [1, 1, -1, 1, 1]}, r"at least 0: got -1 at \[2\]"),
        ({"weights": [1, np.nan, 1, 1, 1]}, "finite"),
        ({"weights": [1, np.inf, 1, 1, 1]}, "finite"),
        ({"weights": [1] * 4}, "each of the 5 users"),
        ({"weights": 2}, "each of the 5 users"),
        ({"weights": [[1] * 5] * 2}, "each of the 5 users"),
        ({"weights": [1j] * 5}, "real numbers"),
        ({"weights": [None] * 5}, "real numbers"),
        ({"weights": [[1], [1, 2]]}, "differ in length"),
        ({"power_limit": "per_antenna"}, "'total' or 'per-antenna': got 'per_antenna'"),
        ({"power_limit": ["total"]}, "'total' or 'per-antenna'"),
    ],
)
def test_bad_weights_and_limits_are_named(station, reports, asked, cause):
    with pytest.raises(InputError, match=cause):
        station.decode(reports[0], **asked)


@pytest.mark.parametrize("variant", ["float32", "float16", "int8"])
def test_each_device_encoder_finds_the_atoms(wideband_bundle, channels, variant):
    pairs = np.stack([channels.real, channels.imag], -1, dtype=np.float32).reshape(10, 6, 2, 8, 2)
    indices = tflite_runner(wideband_bundle / f"encoder_18.{variant}.tflite")({"channel": pairs})["indices"]
    np.testing.assert_array_equal(indices, CHOICES.reshape(10, 3))


def test_the_saved_model_has_a_signature_for_each_graph_and_each_weight_once(wideband_bundle, station, reports, atoms):
    signatures = saved_model_runners(wideband_bundle / "base_station")
    assert set(signatures) == {"serving_default", "schedule_total", "schedule_per_antenna"}
    feeds = {"indices": CHOICES.astype(np.int32), "budget": np.zeros((2, 5), np.int32), "served": np.ones((2, 5), "f")}
    outputs = signatures["schedule_per_antenna"](feeds | {"weights": np.tile(WEIGHTS, (2, 1)).astype("f")})
    expected = station.decode_batch(reports, weights=WEIGHTS, power_limit="per-antenna")
    np.testing.assert_allclose(outputs["precoder"] @ [1, 1j], expected.precoder, atol=1e-6)
    np.testing.assert_allclose(outputs["rates"], expected.rates, atol=1e-4)
    assert set(signatures["serving_default"](feeds)) == {"precoder", "channel"}
    assert (wideband_bundle / "base_station" / "saved_model.pb").read_bytes().count(atoms[0, 0].real.tobytes()) == 1


def test_the_served_model_gives_the_shapes_that_it_declares(wideband_bundle, station, reports):
    model = ServedModel(Bundle.open(wideband_bundle))
    outputs = model.infer({"reports": np.array(reports, object), "weights": WEIGHTS}, {"power_limit": "per-antenna"})
    expected = station.decode_batch(reports, weights=WEIGHTS, power_limit="per-antenna")
    np.testing.assert_array_equal(outputs["precoder"] @ [1, 1j], expected.precoder)
    np.testing.assert_array_equal(outputs["rates"], expected.rates)
    for entry in model.metadata()["outputs"]:
        assert all(size in (-1, seen) for size, seen in zip(entry["shape"], outputs[entry["name"]].shape, strict=True))
    assert model.metadata()["properties"]["subbands"] == "3"
