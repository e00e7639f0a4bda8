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


def test_growth_has_a_row_for_each_size(paper_run, tmp_path):
    rows = benchmark(paper_run, tmp_path, "--parts", "growth", "--users", "2", "12", "--antennas", "8")["growth"]
    assert [(row["antennas"], row["users"]) for row in rows] == [(8, 2), (8, 12)]


@pytest.mark.parametrize(
    ("flags", "cause"), [(["--out", __file__], "--overwrite"), (["--seconds", "nan"], "--seconds")]
)
def test_bad_flags_are_refused_before_any_work(flags, cause, capsys):
    assert main(["benchmark", "nowhere", *flags]) == 1
    assert cause in capsys.readouterr().err
