import subprocess
import sys

import numpy as np
import pytest
from ai_edge_litert.interpreter import Interpreter

from tf_edn.cli.main import main
from tf_edn.runtime import BaseStation, UserEquipment
from tf_edn.runtime.bundle import Bundle


def test_a_saved_model_gives_the_same_output_in_a_new_process(tmp_path, paper_run):
    command = [sys.executable, "-m", "tf_edn", "export", paper_run, "--out", tmp_path / "again", "--onnx-only"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert (result.returncode, result.stdout, result.stderr) == (0, f"Bundle: {tmp_path / 'again'}\n", "")

    channels = 5 * np.exp(2j * np.pi * np.random.default_rng(0).random((3, 1, 8)))
    bundles = (paper_run / "bundle", tmp_path / "again")
    first, second = ([UserEquipment.load(bundle).encode(h) for h in channels] for bundle in bundles)
    assert first == second
    np.testing.assert_allclose(*(BaseStation.load(bundle).precode(first) for bundle in bundles), atol=1e-6)


def test_the_int8_encoder_has_calibrated_int8_activations(paper_run):
    variant = Bundle.open(paper_run).manifest.device_encoders["int8"]
    tensors = Interpreter(str(paper_run / "bundle" / variant.files[0])).get_tensor_details()
    assert any(tensor["dtype"] == np.int8 and tensor["shape"].tolist() == [1, 32] for tensor in tensors)
    assert abs(variant.figures["rate_loss"][0]) < 0.05


def test_a_bundle_is_not_replaced_unasked(paper_run, capsys):
    assert main(["export", str(paper_run)]) == 1
    assert "--overwrite" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["thesis.tex", "manifest.json"])
def test_a_folder_that_is_no_bundle_is_never_replaced(tmp_path, paper_run, capsys, name):
    (tmp_path / name).write_text("mine")
    assert main(["export", str(paper_run), "--out", str(tmp_path), "--overwrite"]) == 1
    assert "not a bundle" in capsys.readouterr().err
    assert (tmp_path / name).read_text() == "mine"
