"""Somebody else's scheme, and the cost of each end."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import onnx
import pytest

import tf_edn
from tf_edn.evaluation import plots, summary_table
from tf_edn.evaluation.complexity import complexity
from tf_edn.evaluation.run import render_page
from tf_edn.runtime.graph import Graph

BUNDLE = Path(__file__).parent.parent / "released" / "structured-v2" / "bundle"
CHANNELS = np.random.default_rng(0).normal(size=(40, 1, 16)).view(complex)
SMALL = {"evaluation": {"drops": 4, "slots": 2, "snrs_db": [], "bit_error_rates": [], "loss_rates": []}}


class Floats:
    """Sends the whole estimate."""

    budgets = (512,)

    def encode(self, h, bits):
        return h.astype(np.complex64).tobytes()

    def decode(self, report, bits):
        return np.frombuffer(report, np.complex64)[None]


class StrongestPort:
    def encode(self, h, bits):
        return bytes([np.abs(h).argmax()])

    def decode(self, report, bits):
        return 10 * np.eye(8)[list(report)]


def evaluate(schemes, **settings):
    return tf_edn.evaluate(
        BUNDLE, CHANNELS, axes="user,rx,tx", rescale=True, settings=SMALL | settings, schemes=schemes
    )


def test_outside_schemes_get_the_same_drops_bits_precoders_and_plots():
    metrics = evaluate({"floats": Floats(), "one port": StrongestPort()})
    (whole,), unlimited = metrics["floats"], metrics["baselines"]["wmmse"]["sum_rate"]["mean"]
    assert whole["sum_rate"]["mean"] == pytest.approx(unlimited, rel=0.02) and whole["sgcs"] > 0.98
    for budget in metrics["budgets"]:
        assert budget["floats"] is None and budget["one port"]["bits"] <= budget["bits"]
        lead = budget["sum_rate"]["mean"] - budget["one port"]["sum_rate"]["mean"]
        assert budget["gain_over_one port"]["mean"] == pytest.approx(lead)
    assert list(metrics["proportional_fair"]["throughput"]) == ["model", "type2", "one port"]
    assert {"floats", "one port"} < {line.get_label() for line in plots.rate_against_bits(metrics).axes[0].lines}
    assert all("one port" in text and "MFLOPs" in text for text in (render_page(metrics), summary_table(metrics)))


@pytest.mark.parametrize(
    ("name", "changes", "cause"),
    [
        ("budgets", {}, "key of metrics.json"),
        ("mine", {"decode": None}, "needs the methods"),
        ("mine", {"budgets": [7], "encode": lambda h, bits: b"\x01"}, "more than 7 bits"),
        ("mine", {"encode": lambda h, bits: h}, "into bytes"),
        ("mine", {"decode": lambda report, bits: np.ones(8)}, r"shape \(1, 8\)"),
    ],
)
def test_a_scheme_that_breaks_the_rules_is_refused(name, changes, cause):
    ends = {"encode": StrongestPort().encode, "decode": StrongestPort().decode}
    with pytest.raises(tf_edn.InputError, match=cause):
        evaluate({name: SimpleNamespace(**ends | changes)})


def test_only_the_configs_budgets_are_scored():
    settings = SMALL | {"system.users": 2, "feedback": {"budgets": [46], "default_budget": 46}}
    metrics = tf_edn.evaluate("miso-single-cell", settings=settings)
    (budget,) = metrics["budgets"]
    assert budget["bits"] == metrics["default_bits"] == 46
    assert budget["sgcs_in_training"] == pytest.approx(budget["sgcs"], abs=0.05)
    with pytest.raises(tf_edn.InputError, match="feedback.budgets is fixed"):
        evaluate({}, feedback={"budgets": [17], "default_budget": 17})


def test_a_loop_counts_each_time_round_and_its_weights_once():
    model = onnx.parser.parse_model("""
        <ir_version: 8, opset_import: ["" : 17]>
        power (float[3, 2] x, int64[1] steps) => (float[3, 2] y) <bool go = {1}> {
            y = Loop(steps, go, x) <body = step (int64 at, bool on, float[3, 2] v) => (bool next, float[3, 2] out)
                <float[2, 2] w = {1, 2, 3, 4}> {
                next = Identity(on)
                product = MatMul(v, w)
                out = Relu(product)
            }>
        }""")
    bundle = SimpleNamespace(read=lambda name: model.SerializeToString())
    feed = {"x": np.ones((3, 2), np.float32), "steps": np.array([5])}
    found = complexity(bundle, lambda: Graph(bundle, "power", 1).run(["y"], feed, 3))
    assert found == {"flops": 5 * (2 * 3 * 2 * 2 + 3 * 2), "parameters": 4}
