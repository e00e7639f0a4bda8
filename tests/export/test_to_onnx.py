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
