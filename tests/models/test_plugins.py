"""Architectures and channel models from outside the package, with the example of docs/extending.md."""

import json
import shutil
import subprocess
import sys
import urllib.request
from pathlib import Path

import numpy as np
import pytest

import tf_edn
from tf_edn.cli.main import main
from tf_edn.config import ArchitectureSection, Section, config_from_dict, dump_config, load_config, registry
from tf_edn.errors import InputError
from tf_edn.models import build_model
from tf_edn.runtime import UserEquipment

EXAMPLE = Path(__file__).parents[2] / "docs" / "my_plugin.py"
SETTINGS = [
    "architecture=signs",
    "signs={bits: 24, schedule: {epochs: 3, channel_epochs: 0, steps_per_epoch: 30}}",
    "channel={model: rayleigh, rayleigh: {correlation: 0.8}}",
]


@pytest.fixture
def unregistered(monkeypatch):
    """A process that has seen no plug-in, as far as the registries know."""
    for outside in (registry.ARCHITECTURES, registry.CHANNEL_MODELS):
        monkeypatch.setattr(outside, "factories", {})
        monkeypatch.setattr(outside, "sections", {})


@pytest.fixture
def registered(unregistered):
    registry.load_plugin(EXAMPLE)


@pytest.fixture(scope="module")
def run(tmp_path_factory, tiny_yaml):
    """Trained from a copy of the example, which is then deleted."""
    folder = tmp_path_factory.mktemp("outside")
    plugin = shutil.copy(EXAMPLE, folder / "mine [1].py")
    words = ["train", "--plugin", plugin, "--config", tiny_yaml, "--out", folder / "run", "--set", *SETTINGS]
    assert main(list(map(str, words))) == 0
    plugin.unlink()
    return tf_edn.Run.open(folder / "run")


@pytest.fixture
def channels():
    parts = np.random.default_rng(0).normal(scale=4, size=(2, 20, 3, 1, 8))
    return (parts[0] + 1j * parts[1]).astype(np.complex64)


def test_it_learns_and_a_server_without_its_code_gives_the_models_precoders(run, registered, channels):
    rates = json.loads((run.path / "history.json").read_text())["joint"]["held_out_rate"]
    assert rates[-1] > 1.05 * rates[0]

    reports = [byte for channel in channels[0] for byte in UserEquipment.load(run.bundle).encode(channel)]
    request = {"inputs": [{"name": "reports", "datatype": "UINT8", "shape": [1, 3, 3], "data": reports}]}
    command = [sys.executable, "-m", "tf_edn", "serve", run.bundle, "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            url = "http://" + server.stdout.readline().split()[-1].split("/")[2] + "/v2/models/edn/infer"
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            with direct.open(url, json.dumps(request).encode(), timeout=30) as response:
                outputs = {output["name"]: output for output in json.load(response)["outputs"]}
        finally:
            server.kill()
    served = np.reshape(outputs["precoder"]["data"], outputs["precoder"]["shape"]) @ [1, 1j]
    np.testing.assert_allclose(served, run.model()(channels[:1]), atol=1e-5)


def test_its_bundle_is_evaluated_without_its_code_and_only_its_model_asks_for_it(run, unregistered, channels):
    metrics = tf_edn.evaluate(run.bundle, data=channels, axes="drop,user,rx,tx")
    assert metrics["budgets"][0]["sum_rate"]["mean"] > 0
    with pytest.raises(InputError, match="channel model 'rayleigh' is not registered"):
        tf_edn.evaluate(run.bundle)
    with pytest.raises(InputError, match="architecture 'signs' is not registered"):
        run.model()


def test_a_name_in_a_stored_config_is_never_imported(unregistered, tmp_path, monkeypatch):
    (tmp_path / "bystander.py").write_text("")
    monkeypatch.syspath_prepend(tmp_path)
    config = config_from_dict({"architecture": "bystander", "bystander": {"schedule": {"epochs": 3, "own": 1}}})
    assert config.schedule.epochs == 3
    with pytest.raises(InputError, match="not registered"):
        build_model(config)
    assert "bystander" not in sys.modules


def test_an_installed_plugin_is_found_by_its_entry_point(unregistered, tmp_path, monkeypatch):
    shutil.copy(EXAMPLE, tmp_path / "installed_plugin.py")
    (tmp_path / "mine-1.dist-info").mkdir()
    (tmp_path / "mine-1.dist-info" / "METADATA").write_text("Name: mine\nVersion: 1\n")
    (tmp_path / "mine-1.dist-info" / "entry_points.txt").write_text("[tf_edn.plugins]\nmine = installed_plugin\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert load_config("quickstart", {"architecture": "signs"}).signs.bits == 64


def test_its_section_keeps_its_own_defaults_and_reads_back_equal(registered, tiny_config, tmp_path):
    config = tiny_config(*SETTINGS)
    assert (config.schedule.epochs, config.schedule.encoder_learning_rate) == (3, 1e-2)
    (tmp_path / "config.yaml").write_text(dump_config(config))
    assert load_config(tmp_path / "config.yaml") == config
    assert "signs" not in load_config(tmp_path / "config.yaml", {"architecture": "paper"}).model_dump()


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("signs.bit=9", "unknown setting 'signs.bit': did you mean 'signs.bits'"),
        ("signs.bits=2", "signs.bits should be greater than or equal to 8"),
        ("signs.hidden=true", "signs.hidden should be a number"),
        ("channel.rayleigh.correlation=1", "channel.rayleigh.correlation should be less than 1"),
        ("architecture=sings", "unknown architecture 'sings': did you mean 'signs'"),
        ("channel.model=rice", "unknown channel model 'rice': choose from sparse, .* rayleigh"),
    ],
)
def test_its_settings_are_checked_like_the_packages_own(registered, tiny_config, setting, message):
    with pytest.raises(InputError, match=message):
        tiny_config(*SETTINGS, setting)


@pytest.mark.parametrize("command", ["inspect", "evaluate"])
def test_the_other_commands_load_it_too(run, unregistered, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main([command, str(run.path), "--plugin", str(EXAMPLE)]) == 0
    assert registry.CHANNEL_MODELS.knows("rayleigh")


def test_a_narrowband_architecture_refuses_a_wideband_system(registered, tiny_config):
    with pytest.raises(InputError, match="signs architecture is narrowband"):
        build_model(tiny_config(*SETTINGS, "system.band={samples: 4, subbands: 2}"))


class NoDefault(ArchitectureSection):
    width: int


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["paper"], "taken"),
        (["system"], "taken"),
        (["a.b"], "lower-case letters"),
        ([len], "lower-case letters"),
        (["mine", Section], "subclass of tf_edn.config.ArchitectureSection"),
        (["mine", NoDefault], "NoDefault.width has none"),
    ],
)
def test_a_bad_registration_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        tf_edn.register_architecture(*arguments)


def test_a_plugin_that_cannot_be_imported_gets_one_line(tmp_path):
    (tmp_path / "broken.py").write_text("1 / 0")
    causes = {tmp_path / "broken.py": "ZeroDivisionError", tmp_path / "no.py": "not a .py file", "nope": "No module"}
    for plugin, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            registry.load_plugin(plugin)
