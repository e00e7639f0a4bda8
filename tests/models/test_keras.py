"""The EDN in a user's hands: called, summarised, saved and loaded."""

import dataclasses
import random
from pathlib import Path

import keras
import numpy as np
import pytest

from tf_edn.config import override_config
from tf_edn.errors import InputError
from tf_edn.models import build_model
from tf_edn.models.weights import named_variables, named_weights
from tf_edn.runs.checkpoint import read_trained
from tf_edn.runtime.bundle import Bundle
from tf_edn.training import load_model

RELEASED = Path(__file__).parents[1] / "released"


@pytest.fixture(scope="module", params=["paper-v1", "structured-v1"])
def stored(request):
    """A released run's model, its channels, and the precoders that its exported bundle gave for them."""
    run = RELEASED / request.param
    return load_model(run), np.load(run / "channels.npy"), np.load(run / "precoders.npy"), Bundle.open(run)


def test_a_call_gives_the_precoders_of_the_exported_bundle(stored):
    model, channels, precoders, _ = stored
    np.testing.assert_allclose(model(channels), precoders, atol=1e-4)
    np.testing.assert_allclose(model(channels.astype(np.complex128)[:1]), precoders[:1], atol=1e-4)
    np.testing.assert_allclose(model.predict(channels, verbose=0), precoders, atol=1e-4)


def test_a_keras_file_holds_the_weights_the_config_and_the_encoders_id(stored, tmp_path):
    model, channels, precoders, bundle = stored
    model.save(tmp_path / "é [1] *?.keras")
    loaded = keras.saving.load_model(tmp_path / "é [1] *?.keras")
    np.testing.assert_allclose(loaded(channels), precoders, atol=1e-4)
    assert loaded.config == model.config
    assert loaded.encoder_digest() == bundle.encoder_identity
    loaded.encoder.trainable_weights[0].assign(loaded.encoder.trainable_weights[0] + 1)
    assert loaded.encoder_digest() != bundle.encoder_identity


def test_the_summary_counts_every_weight(stored):
    lines = []
    stored[0].summary(print_fn=lambda line, **_: lines.append(line))
    assert f"Total params: {sum(weight.size for weight in named_weights(stored[0]).values()):,}" in "".join(lines)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (np.real, {}, "`estimates` must be complex"),
        (lambda h: h[0], {}, r"`estimates` must have shape \[drops, "),
        (lambda h: h[..., 1:], {}, "`estimates` must have shape"),
        (lambda h: h * np.nan, {}, "`estimates` must be finite"),
        (np.copy, {"bits": 7}, "bits"),
        (np.copy, {"weights": [1.0]}, "`weights` must have shape"),
        (np.copy, {"power_limit": "each"}, "`power_limit` must be"),
        (np.copy, {"analog": np.eye(4, dtype=complex)}, "`analog` is for hybrid"),
    ],
)
def test_a_bad_call_names_its_argument(stored, change, options, message):
    with pytest.raises(InputError, match=message):
        stored[0](change(stored[1]), **options)


def test_building_follows_the_configs_seed_and_leaves_the_global_ones_alone(tiny_config):
    def build(global_seed):
        random.seed(global_seed)
        before = random.getstate(), np.random.get_state()  # noqa: NPY002
        weights = named_weights(build_model(tiny_config()))
        np.testing.assert_equal((random.getstate(), np.random.get_state()), before)  # noqa: NPY002
        return weights

    np.testing.assert_equal(build(1), build(2))


def test_a_weight_that_a_release_lacked_keeps_its_first_value_but_untrained_rounds_are_refused():
    checkpoint = read_trained(RELEASED / "structured-v1")
    weights = {name: value for name, value in checkpoint.weights.items() if name != "ascent.log_steps"}
    older = dataclasses.replace(checkpoint, weights=weights)
    narrower = override_config(checkpoint.config, {"structured.codec.search_width": 1})
    assert not load_model(older, narrower).ascent.log_steps.numpy().any()
    with pytest.raises(InputError, match="has no weight beamformer_decoder.rounds"):
        load_model(older, override_config(narrower, {"structured.rounds": checkpoint.config.structured.rounds + 1}))


def test_every_weight_gets_a_name_that_does_not_count_the_layers_made_before():
    def names():
        model = keras.Model()
        model.stack = keras.Sequential([keras.Input([2]), keras.layers.Dense(2), keras.layers.Dense(2)])
        model.tables = {"gain": model.add_weight((), "zeros")}
        model._first, model._second = model.add_weight((), "zeros"), model.add_weight((), "zeros")
        return list(named_variables(model))

    stack = [f"stack.{layer}.{weight}" for layer in (0, 1) for weight in ("bias", "kernel")]
    assert names() == names() == [*stack, "tables.gain", "variable", "variable'"]
