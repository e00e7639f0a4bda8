import json
import logging
import random
import shutil
import subprocess
import sys

import keras
import numpy as np
import pytest

import tf_edn
from tf_edn.cli.main import _parse
from tf_edn.data.record import RECORD_FILE
from tf_edn.runtime.bundle import Bundle


class StopError(Exception):
    pass


def test_importing_the_package_loads_nothing_heavy():
    program = (
        "import sys, tf_edn; assert 'numpy' not in sys.modules; tf_edn.fit, tf_edn.evaluate, tf_edn.Run.open('uma35')"
    )
    subprocess.run([sys.executable, "-c", program + "; assert 'tensorflow' not in sys.modules"], check=True)


@pytest.mark.parametrize(
    ("command", "function"),
    [("train --out run", tf_edn.fit), ("evaluate run", tf_edn.evaluate), ("export run", tf_edn.Run.export)],
)
def test_every_flag_has_a_keyword(command, function):
    flags = set(vars(_parse(command.split()))) - {"run_command", "run", "plugin", "set"}
    code = function.__code__
    assert flags | {"settings"} <= set(code.co_varnames[: code.co_argcount + code.co_kwonlyargcount])


def test_an_array_gives_the_bundle_of_its_file_and_leaves_the_process_as_it_was(
    site, site_run, quick, reading, tmp_path, capfd
):
    def process():
        loggers = [logging.getLogger(name) for name in ("", "tensorflow", "tf_edn")]
        seeds = random.getstate(), np.random.get_state()[1].tolist()  # noqa: NPY002
        return seeds, [(logger.level, list(logger.handlers)) for logger in loggers], sys.stdout

    rates, before = [], process()
    callback = keras.callbacks.LambdaCallback(on_epoch_end=lambda epoch, logs: rates.append(logs["held_out_rate"]))
    run = tf_edn.fit(quick, tmp_path, np.load(site), onnx_only=True, callbacks=[callback], **reading)
    assert process() == before
    assert capfd.readouterr().out == ""
    assert rates == run.history["joint"]["held_out_rate"] + run.history["channel"]["held_out_rate"]

    # Two files give the name of the data, and the converter numbers the base station's nodes differently each time.
    # The test vectors hold that graph's outputs.
    ours, theirs = Bundle.open(run.bundle), Bundle.open(site_run.bundle)
    different = {name for name, digest in ours.checksums.items() if theirs.checksums[name] != digest}
    assert different <= {"manifest.json", RECORD_FILE, "base_station.onnx"}
    assert {"weights.npz", ours.manifest.vectors, *ours.manifest.encoders} <= ours.checksums.keys()
    manifest = (site_run.bundle / "manifest.json").read_text().replace(json.dumps(site.name), '"<array>"')
    assert manifest == (run.bundle / "manifest.json").read_text()
    assert run.metrics | {"channels": site.name} == site_run.metrics
    assert tf_edn.evaluate(run, np.load(site)) == run.metrics
    with pytest.raises(tf_edn.InputError, match="an array.*`data`"):
        tf_edn.evaluate(run)


def test_a_bundle_records_its_files_name_and_scale_but_no_folder(site, site_run, reading):
    manifest = Bundle.open(site_run).manifest
    assert manifest.data_scale == pytest.approx(reading["noise_power"] ** -0.5)
    assert manifest.config["data"]["path"] == site.name
    for path in site_run.bundle.iterdir():
        assert site_run.path.parent.parent.name.encode() not in path.read_bytes()


def test_a_fine_tuning_from_a_bundle_resumes_on_its_moved_file_with_the_same_split(site, site_run, tmp_path):
    def interrupt(epoch, logs):
        if epoch:
            raise StopError

    bundle, first = shutil.copytree(site_run.bundle, tmp_path / "bundle"), shutil.copy(site, tmp_path / "first.npy")
    with pytest.raises(tf_edn.InputError, match="`data`"):
        tf_edn.fit(out=tmp_path / "run", start_from=bundle)
    callbacks = [keras.callbacks.LambdaCallback(on_epoch_begin=interrupt)]
    with pytest.raises(StopError):
        tf_edn.fit(
            None, tmp_path / "run", first, start_from=bundle, settings={"data.held_out": 0.5}, callbacks=callbacks
        )
    record = dict(np.load(tmp_path / "run" / RECORD_FILE))

    np.save(first, np.load(site)[..., ::-1])
    with pytest.raises(tf_edn.InputError, match="data has changed"):
        tf_edn.fit(out=tmp_path / "run", resume=True)
    run = tf_edn.fit(out=tmp_path / "run", data=shutil.copy(site, tmp_path / "moved.npy"), resume=True, onnx_only=True)
    with np.load(run.bundle / RECORD_FILE) as resumed:
        assert all(np.array_equal(resumed[name], record[name]) for name in ("marks/0", "marks/1"))
    # Half of the file was asked for, but the first run left only its own held-out drops unseen.
    assert run.metrics["baselines"] == site_run.metrics["baselines"]
    assert run.config.data.conjugate


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"config": None}, "`config`"),
        ({"config": {"seed": 1}}, "`config` should be"),
        ({"out": None}, "`out`"),
        ({"out": np.ones((40, 8), complex)}, "`out`"),
        ({"settings": 8}, "`settings`"),
        ({"resume": True, "overwrite": True}, "one of them"),
        ({"data": np.ones((40, 8), complex), "dataset": "site"}, "one of them"),
        ({"data": np.ones((40, 5), complex)}, "`axes`"),
        ({"data": np.ones((40, 8), complex), "axes": "user"}, "`axes`"),
        ({"data": np.zeros((40, 8), complex)}, "zero"),
        ({"data": [[1j, 2], [3]]}, "array"),
        ({"settings": {"system.user": 4}}, "system.users"),
        ({"start_from": "absent"}, "not a training run"),
    ],
)
def test_bad_arguments_are_named_as_python_has_them(quick, tmp_path, arguments, cause):
    with pytest.raises(tf_edn.InputError, match=cause) as error:
        tf_edn.fit(**{"config": quick, "out": tmp_path / "run"} | arguments)
    assert " --" not in str(error.value)
    assert not (tmp_path / "run").exists()
