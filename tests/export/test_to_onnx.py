import numpy as np
import onnx
import pytest
import tensorflow as tf

from tf_edn.export.graphs import Graph
from tf_edn.export.to_onnx import write_onnx
from tf_edn.runtime.runners import onnx_runner

WEIGHTS = np.random.default_rng(0).standard_normal((64, 64), np.float32)


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    def compute(x):
        batch, users = tf.shape(x)[0], tf.shape(x)[1]
        rows = tf.reshape(x, [batch, 2 * users, 64])
        return {"y": tf.reshape(tf.matmul(tf.tanh(tf.matmul(rows, WEIGHTS)), WEIGHTS.T.copy()), [batch, users, 2, 64])}

    path = tmp_path_factory.mktemp("onnx") / "graph.onnx"
    write_onnx(Graph(compute, (tf.TensorSpec([None, None, 128], tf.float32, "x"),)), path)
    return path


@pytest.mark.parametrize(("batch", "users"), [(1, 1), (4, 4), (3, 64)])
def test_a_trimmed_graph_is_right_at_sizes_that_trimming_never_saw(written, batch, users):
    x = np.random.default_rng(1).standard_normal((batch, users, 128), np.float32)
    expected = np.tanh(x.reshape(batch, users, 2, 64) @ WEIGHTS) @ WEIGHTS.T
    np.testing.assert_allclose(onnx_runner(written)({"x": x})["y"], expected, atol=1e-3)


def test_no_shape_is_computed_at_run_time(written):
    assert not {node.op_type for node in onnx.load(written).graph.node} & {"Shape", "Cast", "Concat"}


def test_a_weight_and_its_transpose_are_stored_once(written):
    assert written.stat().st_size < 1.1 * WEIGHTS.nbytes


def test_rewritten_arithmetic_is_right_and_needs_no_cast_but_at_the_edges(tmp_path):
    def compute(x, offset):
        best = tf.math.top_k(x * tf.math.rsqrt(tf.reduce_sum(x * x, axis=1, keepdims=True) + 1), 3).indices + offset
        return {"rest": best - best // 5 * 5, "scale": 2 * tf.reduce_max(x)}

    specs = tf.TensorSpec([None, 16], tf.float32, "x"), tf.TensorSpec([None, 1], tf.int32, "offset")
    write_onnx(Graph(compute, specs), tmp_path / "graph.onnx")
    x, offset = WEIGHTS[:4, :16], np.arange(4, dtype=np.int32)[:, None]
    outputs = onnx_runner(tmp_path / "graph.onnx")({"x": x, "offset": offset})
    np.testing.assert_array_equal(outputs["rest"], (np.argsort(-x)[:, :3] + offset).astype(np.int32) % 5, strict=True)
    np.testing.assert_array_equal(outputs["scale"], 2 * x.max(), strict=True)
    kinds = [node.op_type for node in onnx.load(tmp_path / "graph.onnx").graph.node]
    assert kinds.count("Cast") == 2 and "Mod" in kinds and "Reciprocal" not in kinds


def test_a_shape_that_depends_on_values_is_left_to_run_time(tmp_path):
    def compute(x):
        return {"y": tf.reshape(tf.boolean_mask(x, x[:, 0] >= 0), [-1, 2, 2])}

    write_onnx(Graph(compute, (tf.TensorSpec([None, 4], tf.float32, "x"),)), tmp_path / "graph.onnx")
    x = WEIGHTS[:20, :4]
    np.testing.assert_array_equal(
        onnx_runner(tmp_path / "graph.onnx")({"x": x})["y"], x[x[:, 0] >= 0].reshape(-1, 2, 2)
    )
