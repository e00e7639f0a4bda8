import shutil

import numpy as np
import pytest

import tf_edn
from tf_edn.cli.main import main
from tf_edn.runtime import BaseStation, UserEquipment
from tf_edn.runtime.bundle import Bundle


def test_a_runs_model_gives_its_bundles_precoders(each_run):
    user, model = UserEquipment.load(each_run), tf_edn.Run.open(each_run / "bundle").model()
    estimates = 4 * np.random.default_rng(0).normal(size=(5, 3, *user.channel_shape, 2)) @ [1, 1j]
    expected = BaseStation.load(each_run).precode_batch(user.encode_batch(estimates))
    np.testing.assert_allclose(model(estimates), expected, atol=2e-3)
    with pytest.raises(tf_edn.InputError, match="start_from"):
        model.fit(estimates)


def test_evaluating_writes_nothing_unless_asked(site_run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert tf_edn.evaluate(site_run) == site_run.metrics
    assert not list(tmp_path.iterdir())


def test_export_reads_the_runs_file_at_a_new_path_as_training_did(site, site_run, tmp_path):
    again = site_run.export(tmp_path / "bundle", data=shutil.copy(site, tmp_path / "moved.dat"), onnx_only=True)
    # The manifest has the scale, and the held-out figures that a forgotten conjugate would change.
    for name in ("manifest.json", "trained_on.npz"):
        assert (again / name).read_bytes() == (site_run.bundle / name).read_bytes()


def test_a_bundle_alone_exports_with_fewer_steps_and_still_reads_its_reports(site, site_run, tmp_path, capsys):
    def run(*words):
        assert main(list(map(str, words))) == 0

    odd = tmp_path / site.parent.name
    bundle, quick = shutil.copytree(site_run.bundle, odd / "old"), odd / f"new {odd.name}"
    run("export", bundle, "--out", quick, "--onnx-only", "--set", "paper.inference_steps=0")
    assert "is not at hand" in capsys.readouterr().out
    old, new = Bundle.open(bundle).manifest, Bundle.open(quick).manifest
    assert (new.data_scale, new.config["paper"]["inference_steps"]) == (old.data_scale, 0)
    assert "sum_rate" in old.training and "sum_rate" not in new.training

    reports = odd / f"{odd.name}.mat"
    run("encode", bundle, site, "--axes", "tx,user,drop", "--conjugate", "--out", reports)
    for model in (bundle, quick):
        run("precode", model, reports, "--out", model.with_suffix(".npz"))
    first, second = (np.load(model.with_suffix(".npz")) for model in (bundle, quick))
    np.testing.assert_allclose(first["channel"], second["channel"], atol=1e-5)
    assert not np.allclose(first["precoder"], second["precoder"], atol=1e-4)
    run("evaluate", quick, "--data", site, "--out", odd / "scores?")
    assert "without the 108 users that were trained on" in capsys.readouterr().out


@pytest.mark.parametrize("setting", ["paper.latent_size=4", "system.snr_db=3", "data.held_out=0.5"])
def test_export_refuses_a_setting_that_needs_training(site_run, tmp_path, setting):
    with pytest.raises(tf_edn.InputError, match=f"{setting.split('=')[0]} cannot change"):
        site_run.export(tmp_path / "bundle", settings=[setting])


def test_a_pretrained_name_opens_but_is_never_written_to():
    run = tf_edn.Run.open("uma35")
    assert run.config.system.user_antennas == 2
    with pytest.raises(tf_edn.InputError, match="`out`"):
        run.export(overwrite=True)
    with pytest.raises(tf_edn.InputError, match="tf_edn.evaluate"):
        _ = run.metrics


def test_a_tilde_is_the_home_folder_in_every_path(site_run, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    shutil.copytree(site_run.path, tmp_path / "run")
    assert tf_edn.Run.open("~/run").report == tmp_path / "run" / "report.html"
    tf_edn.evaluate("~/run", out="~/scores")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["run", "scores"]
    with pytest.raises(tf_edn.InputError, match="already holds a run"):
        tf_edn.fit("quickstart", "~/run")
    with pytest.raises(tf_edn.InputError, match="already holds a bundle"):
        site_run.export("~/run/bundle")


def test_encode_warns_of_a_conjugation_that_training_had(site, site_run, tmp_path, capsys):
    words = ["encode", str(site_run.path), str(site), "--axes", "tx,user,drop", "--out", str(tmp_path / "r.npz")]
    assert main(words) == 0 and "read with --conjugate" in capsys.readouterr().out
    assert main([*words, "--conjugate", "--overwrite"]) == 0 and "--conjugate" not in capsys.readouterr().out
