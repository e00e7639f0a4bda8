import json

import pytest

from tf_edn.cli.main import main
from tf_edn.experiments.benchmark.timing import ROUNDS, time_calls

QUICK = ["--drops", "8", "--seconds", "0.001"]


def benchmark(run, tmp_path, *flags):
    assert main(["benchmark", str(run), *QUICK, "--out", str(tmp_path / "speed.json"), *flags]) == 0
    return json.loads((tmp_path / "speed.json").read_text())


def test_calls_take_turns_and_the_first_is_not_timed():
    now, order = [0.0], []

    def costing(name, seconds):
        def call(number):
            now[0] += seconds * (1000 if name not in order else 50 if number == 7 else 1)
            order.append(name)

        return call

    timings = time_calls({"fast": costing("fast", 1), "slow": costing("slow", 30)}, 10 * ROUNDS, lambda: now[0])
    assert timings["slow"] == (30, 30, ROUNDS)
    assert timings["fast"].median == 1 and 1 < timings["fast"].p99 <= 50
    assert sum(pair == ("slow", "fast") for pair in zip(order, order[1:], strict=False)) == ROUNDS


def test_every_scheme_is_timed_beside_the_rate_that_it_reaches(paper_run, tmp_path, capsys):
    results = benchmark(paper_run, tmp_path, "--parts", "latency", "training")
    rows = {(row["task"], row["batch"], row["scheme"]): row for row in results["latency"]}
    assert set(rows) == {("encode", batch, scheme) for batch in (1, 24) for scheme in ("tf-edn", "Type II")} | {
        ("precode", batch, scheme) for batch in (1, 8) for scheme in ("tf-edn", "RZF", "WMMSE, 15 steps")
    }
    assert all(0 < row["median_ms"] <= row["p99_ms"] and row["sum_rate"] > 0 for row in rows.values())
    assert rows["precode", 8, "RZF"]["bits"] <= rows["precode", 8, "tf-edn"]["bits"]
    assert results["training"][0]["steps"] >= 5
    assert "WMMSE, 15 steps" in capsys.readouterr().out


def test_growth_has_a_row_for_each_size(paper_run, tiny_config, tmp_path, monkeypatch):
    tiny = {"structured": tiny_config().structured.model_dump(), "feedback": {"budgets": [16], "default_budget": 16}}
    monkeypatch.setattr("tf_edn.experiments.benchmark.growth.SETTINGS", tiny | {"evaluation.drops": 2})
    rows = benchmark(paper_run, tmp_path, "--parts", "growth", "--users", "2", "12", "--antennas", "8")["growth"]
    assert [(row["antennas"], row["users"]) for row in rows] == [(8, 2), (8, 12)]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--out", __file__], "--overwrite"),
        (["--seconds", "nan"], "--seconds"),
        (["--bands", "52:5"], "divide"),
        (["--plot", "a.txt"], ".svg"),
    ],
)
def test_bad_flags_are_refused_before_any_work(flags, cause, capsys):
    assert main(["benchmark", "nowhere", *flags]) == 1
    assert cause in capsys.readouterr().err


def test_another_bundle_is_timed_on_the_same_drops(structured_run, tmp_path):
    rows = benchmark(structured_run, tmp_path, "--parts", "latency", "--against", str(structured_run), "--clock", "cpu")
    own, other = ([row for row in rows["latency"] if row["scheme"].startswith(name)] for name in ("tf-edn", "against"))
    assert [row["sum_rate"] for row in own] == [row["sum_rate"] for row in other]
    assert other[0]["relative_time"] == pytest.approx(other[0]["median_ms"] / own[0]["median_ms"])


@pytest.mark.parametrize(
    ("flags", "cause"),
    [(["--against", "uma35"], "different shapes"), (["--parts", "subbands"], "wideband"), (["--bits", "5"], "16, 24")],
)
def test_what_a_bundle_cannot_be_measured_for_is_refused(structured_run, flags, cause, capsys):
    assert main(["benchmark", str(structured_run), *flags]) == 1
    assert cause in capsys.readouterr().err


def test_the_tradeoff_changes_one_end_at_a_time_and_is_plotted(structured_run, tmp_path, monkeypatch):
    from tf_edn.experiments.benchmark import tradeoff

    monkeypatch.setattr(tradeoff, "_allowed", lambda config, key, value: value == key.endswith("width"))
    results = benchmark(structured_run, tmp_path, "--parts", "latency", "--plot", str(tmp_path / "trade.svg"))
    rates = {row["setting"].rpartition(".")[2]: row["sum_rate"] for row in results["tradeoff"]}
    assert rates["search_width=2"] == rates["inference_steps=1"] == results["latency"][0]["sum_rate"]
    assert len({rates[setting] for setting in ("search_width=2", "search_width=1", "inference_steps=0")}) == 3
    drawn = {
        line.get_label(): line.get_ydata() for line in tradeoff.rate_against_time(results["tradeoff"]).axes[1].lines
    }
    assert sorted(drawn["tf-edn"]) == sorted([rates["inference_steps=0"], rates["inference_steps=1"]])
    assert {"RZF", "WMMSE"} < set(drawn) and b"<svg" in (tmp_path / "trade.svg").read_bytes()


def test_a_cells_tasks_are_timed_over_both_peers_of_their_own_band(tmp_path):
    rows = benchmark("nr-32", tmp_path, "--parts", "slot", "--blocks", "24", "--bits", "68")["slot"]
    rows = {row["task"]: row for row in rows}
    assert {"8 users", "8 users, per antenna", "64 candidates", "256 candidates", "receive a report"} < set(rows)
    for peer, column in (("native RZF", "median_over_rzf"), ("WMMSE, 15 steps", "median_over_wmmse")):
        if peer != "native RZF" or rows["8 users"]["engine"] != "onnxruntime":
            assert rows["8 users"][column] == pytest.approx(rows["8 users"]["median_ms"] / rows[peer]["median_ms"])


def test_the_tradeoff_of_an_nr_bundle_covers_each_setting_of_its_slot(tmp_path, monkeypatch):
    pytest.importorskip("tf_edn.kernel.binding", reason="the kernel is not built")
    from tf_edn.experiments.benchmark import tradeoff

    monkeypatch.setattr(tradeoff, "_allowed", lambda config, key, value: False)
    flags = "--parts", "tradeoff", "--bits", "68", "--drops", "2", "--plot", str(tmp_path / "trade.svg")
    rows = [row for row in benchmark("nr-32", tmp_path, *flags)["tradeoff"] if row["scheme"] == "tf-edn"]
    own = {row["task"]: row["sum_rate"] for row in rows if row["shipped"]}
    assert set(own) == {"encode", "precode", "weighted", "candidates"}
    assert own["precode"] == pytest.approx(own["encode"])
    rates = {row["setting"].removeprefix("structured."): row["sum_rate"] for row in rows}
    assert rates["shortlist=8"] < rates["shortlist=64"] and rates["inference_steps=0"] != own["precode"]
