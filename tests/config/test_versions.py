"""Older configs, the band, and settings given from Python."""

from pathlib import Path

import numpy as np
import pytest

from tf_edn.config import Config, config_from_dict, load_config, override_config, preset_names
from tf_edn.config.structured import Codec
from tf_edn.config.system import Array
from tf_edn.config.yaml_text import read_yaml
from tf_edn.errors import InputError

PRESETS = Path(__file__).parents[2] / "configs"


@pytest.fixture
def older_default(monkeypatch):
    """As if version 1 had spent 5 bits on the anchor."""
    monkeypatch.setattr(Codec, "VERSION_1", {"anchor_bits": 5})


@pytest.mark.parametrize(
    ("text", "anchor_bits"),
    [
        ("version: 1", 5),
        ('version: "1"', 5),
        ("version: 1.0\nstructured:", 5),
        ("version: 1\nstructured: {codec: {anchor_bits: 7}}", 7),
        ("version: 1\nextends: current.yaml", 8),
        ("version: 2\nextends: older.yaml", 5),
        ("version: '2'", 8),
        ("name: unstated", 8),
    ],
)
def test_a_config_means_what_its_version_did_where_it_is_silent(older_default, tmp_path, text, anchor_bits):
    for name, content in {"current": "version: 2", "older": "version: 1", "mine": text}.items():
        (tmp_path / f"{name}.yaml").write_text(content)
    config = load_config(tmp_path / "mine.yaml")
    assert (config.version, config.structured.codec.anchor_bits) == (2, anchor_bits)
    assert override_config(config, {}) == config


def test_the_class_itself_takes_the_settings_of_version_1(older_default):
    assert Config(version=1).structured.codec.anchor_bits == 5
    stored = PRESETS.parent / "tests/released/structured-v1/config.yaml"
    assert Config.model_validate(read_yaml(stored)) == load_config(stored)


@pytest.mark.parametrize("version", [0, 1.5, "one", True, None, [1], "nan"])
def test_a_version_that_never_was_is_refused(version):
    with pytest.raises(InputError, match="version should be a whole number"):
        config_from_dict({"version": version})


def test_every_preset_is_of_the_current_version():
    assert [name for name in preset_names() if read_yaml(PRESETS / f"{name}.yaml")["version"] != 2] == []


def test_settings_from_python_are_those_of_the_same_text(tiny_yaml):
    values = {
        "system.users": np.int64(2),
        "system.array": Array(antennas=4),
        "feedback.budgets": (np.int32(20), 30),
        "evaluation": {"snrs_db": np.arange(2.0)},
        "data.path": Path("site.npy"),
    }
    text = ["system={users: 2, array: {antennas: 4}}", "feedback.budgets=[20, 30]", "evaluation.snrs_db=[0, 1]"]
    assert load_config(tiny_yaml, values) == load_config(tiny_yaml, [*text, "data.path=site.npy"])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"system.band.subbands": 12}, "52 samples do not divide into 12 equal subbands: .* 13"),
        ({"architecture": "paper"}, "paper architecture is narrowband"),
        ({"system.beamforming": "far-hybrid"}, "needs system.beamforming digital"),
        ({"channel.model": "near-field"}, "near-field model is narrowband"),
        ({"system.band": {"samples": 4096, "subbands": 1}, "evaluation.drops": 1000}, "evaluation.drops .* limit"),
    ],
)
def test_what_a_wideband_system_cannot_have_is_refused(tiny_yaml, settings, message):
    wideband = load_config(tiny_yaml, {"system.band": {}})
    assert (wideband.system.channel_shape, wideband.system.subbands) == ((52, 1, 8), 13)
    with pytest.raises(InputError, match=message):
        override_config(wideband, settings)
