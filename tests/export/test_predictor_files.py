"""The predictor's files, for a system unlike the pretrained ones. Writing them checks each against the graph."""

import pytest

from tf_edn.config import load_config
from tf_edn.errors import EdnError
from tf_edn.export import predictor
from tf_edn.runtime.runners import onnx_runner

SYSTEM = load_config("uma-wideband", {"system.user_antennas": 1, "system.array": {"antennas": 8, "rows": 1}}).system


def test_onnx_and_tflite_carry_the_state_and_agree_with_the_graph(tmp_path):
    names = predictor.write_predictors(SYSTEM, tmp_path, on_device=True)
    assert names == ("predictor.onnx", "tracker.onnx", "predictor.tflite", "tracker.tflite")
    run = onnx_runner(tmp_path / "predictor.onnx")
    with pytest.raises(EdnError, match="differs from the model's predictor"):
        predictor._check(
            "", lambda feeds: run(feeds | {"count": 0 * feeds["count"]}), predictor.predictor_graph(SYSTEM)
        )
