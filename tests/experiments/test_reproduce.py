import csv
import json
import shutil

import numpy as np
import pytest

from tf_edn.baselines.wmmse import wmmse
from tf_edn.cli.main import main
from tf_edn.config import load_config
from tf_edn.experiments.paper.cases import FIGURES, INFERENCE_STEPS, LAYOUTS, LENGTHS, Case, Task, panels
from tf_edn.experiments.paper.claims import Check, judge, verdict
from tf_edn.experiments.paper.figures import Curve, ahead_from
from tf_edn.experiments.paper.reproduce import missing_seeds
from tf_edn.experiments.paper.scores import Bench

SMALL = ["system.users=2", "system.array.antennas=8", "paper={train_steps: 1, inference_steps: 3, latent_size: 4}"]


def reproduce(out, *options, reading="deployed"):
    settings = ["--budget", "test", "--layout", "single-cell", "--reading", reading, "--set", *SMALL]
    return main(["reproduce", "--out", str(out), "--jobs", "1", *options, *settings])


def rows_of(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    out = tmp_path_factory.mktemp("reproduce") / "étude"
    assert reproduce(out, "--figure", "miso", "--no-structured", "--jobs", "2") == 0
    return out


@pytest.mark.parametrize(("reading", "count"), [("deployed", 39), ("as-written", 16)])
def test_the_figures_share_their_models(reading, count):
    cases = [item for figure in FIGURES for item in panels(figure, LAYOUTS, reading).items()]
    models = {(case, variant) for case, variants in cases for variant in variants if variant != "baselines"}
    assert len({case.paper_config(variant, []) for case, variant in models}) == count


def test_the_length_figure_passes_through_the_long_preset():
    assert "128x5" in LENGTHS["miso"]
    assert Case("miso", "single-cell").paper_config("128x5", []).paper == load_config("paper-long-single-cell").paper


def test_a_figure_comes_with_its_numbers(study):
    rows = rows_of(study / "miso.csv")
    schemes = {"KD-EDN", "Unsupervised", "KD-EDN, Q = 0", "MMSE + ascent", "MMSE + best fixed step", "WMMSE"}
    assert {row["scheme"] for row in rows} == schemes
    deployed = [float(row["sum_rate"]) for row in rows if (row["scheme"], row["ascent_on"]) == ("KD-EDN", "decoded")]
    with np.load(study / "scores" / "miso-single-cell-kd.npz") as scores:
        np.testing.assert_allclose(deployed, scores["decoded"].mean(1), atol=1e-3)
    assert (study / "miso.svg").read_text(encoding="utf-8").rstrip().endswith("</svg>")


def test_the_sweep_over_steps_passes_through_the_rate_from_report_bytes(study):
    with np.load(study / "scores" / "miso-single-cell-kd.npz") as scores:
        swept = scores["decoded_by_steps"][INFERENCE_STEPS.index(3)]
        np.testing.assert_allclose(swept, scores["decoded"][scores["nominal"]], rtol=1e-3)
        assert not np.allclose(swept, scores["true"][scores["nominal"]], rtol=1e-3)


def test_a_failure_in_another_process_reaches_the_user_as_one_line(study, tmp_path, capsys):
    shutil.copytree(study, tmp_path, dirs_exist_ok=True)
    for scheme in ("q0", "baselines"):
        (tmp_path / "scores" / f"miso-single-cell-{scheme}.npz").unlink()
    for name in ("checkpoint.npz", "checkpoint.spare.npz"):
        (tmp_path / "runs" / "miso-single-cell-q0" / name).write_text("damaged")
    assert reproduce(tmp_path, "--figure", "miso", "--no-structured", "--jobs", "2") == 1
    printed = capsys.readouterr()
    assert "miso-single-cell-baselines took" in printed.out
    assert len(printed.err.splitlines()) == 1
    assert "checkpoint.npz" in printed.err


def test_a_second_figure_trains_only_what_is_missing(study, capsys):
    assert reproduce(study, "--figure", "convergence", "channel") == 0
    trained = [line.split()[0] for line in capsys.readouterr().out.splitlines() if "CPU seconds" in line]
    assert trained == ["miso-single-cell-supervised"]
    assert len(rows_of(study / "convergence.csv")) == len(rows_of(study / "channel.csv")) == 3 * 2


def test_existing_bundles_give_the_reference_curve(study, tmp_path):
    shutil.copytree(study / "runs" / "miso-single-cell-kd", tmp_path / "miso-single-cell")
    assert reproduce(study, "--figure", "miso", "--structured-runs", str(tmp_path)) == 0
    rows = rows_of(study / "miso.csv")
    given = [row["sum_rate"] for row in rows if "Structured" in row["scheme"]]
    same = [row["sum_rate"] for row in rows if (row["scheme"], row["ascent_on"]) == ("KD-EDN", "decoded")]
    assert given == same


def test_as_written_gives_the_power_that_it_uses_and_no_bundle(tmp_path):
    cheap = ["system.user_antennas=1", "paper.ascent_step=0.01", "paper.schedule={encoder_steps: 0, decoder_steps: 1}"]
    assert reproduce(tmp_path, "--figure", "mimo", "--set", *cheap, reading="as-written") == 0
    powers = [float(row["power"]) for row in rows_of(tmp_path / "mimo-as-written.csv") if row["ascent_on"] == "true"]
    assert len(powers) == 4
    assert max(powers) > 1.05
    assert not (tmp_path / "runs" / "mimo-single-cell-as-written-kd" / "bundle").exists()


def test_other_settings_other_files_and_missing_bundles_are_refused(study, tmp_path, capsys):
    def refusal(out, *options):
        assert reproduce(out, "--figure", "miso", *options) == 1
        return capsys.readouterr().err

    assert "another --budget or --set" in refusal(study, "--set", "seed=1")
    assert "--jobs must be at least 1" in refusal(study, "--jobs", "0")
    assert "has no miso-single-cell/bundle" in refusal(study, "--structured-runs", str(tmp_path))
    (tmp_path / "notes.txt").touch()
    assert "holds other files" in refusal(tmp_path)
    (tmp_path / "study.json").write_text(json.dumps({"version": 99}))
    assert "newer tf-edn" in refusal(tmp_path)
    (tmp_path / "study.json").write_text(json.dumps({"version": 1}))
    assert "older release's models" in refusal(tmp_path)


def test_the_baselines_allow_for_the_estimate_s_error_which_crowded_beams_amplify():
    crowded = ["system={users: 4, rf_chains: 4, array: {antennas: 16}, estimation_error: 1}", "channel.sector=0.2"]
    settings = [*crowded, "evaluation={drops: 32, snrs_db: [15]}"]
    bench = Bench(Case("far-hybrid", "single-cell").paper_config("kd", settings))
    scores, scene = bench.baselines(), bench.nominal
    trusting = scene.rates(wmmse(scene.estimate.swapaxes(1, 2), scene.analog)).sum(-1)
    assert Check(scores["wmmse"][0] - trusting).holds
    assert scores["mmse"].mean() == pytest.approx(scores["wmmse"].mean(), rel=0.05)


def test_a_check_holds_only_when_its_whole_interval_does():
    noisy = np.array([-1.0, 3.0] * 2)
    assert not Check(noisy).holds
    assert Check(np.tile(noisy, 50)).holds
    assert Check(np.tile(-noisy, 50), "below").holds
    assert not Check(np.tile(-noisy, 50), "within", 1.1).holds
    assert Check(np.tile(-noisy, 50), "within", 1.5).holds


def as_the_paper_says(case, scheme):
    """Scores in which every claim is true with the ascent on the true channel, while deployed rates are halved."""
    spatial = case.layout == "spatial-division"
    level = 50 + 10 * spatial - 20 * (case.system != "miso")
    by_snr, by_steps = np.outer([0.5, 1], np.ones(4)), np.outer(0.9 + np.array(INFERENCE_STEPS) / 100, np.ones(4))
    if scheme == "baselines":
        return {"nominal": 1, "mmse": (level - 5) * by_snr}
    level -= {"kd": 0, "q10": 0.1, "supervised": 9, "unsupervised": 2 if spatial else 7, "q0": 15}[scheme]
    true = {"true": level * by_snr, "true_by_steps": level * by_steps}
    rest = {"nominal": 1, "start": by_snr, "joint/sum_rate": np.array([0, spatial, 1])}
    rest["nmse"] = np.full(4, 0.1 if spatial else 0.3)
    return true | {key.replace("true", "decoded"): rates / 2 for key, rates in true.items()} | rest


def test_the_claims_follow_the_scores_under_each_scoring():
    def failed(scoring):
        claims = judge("deployed", scoring, [as_the_paper_says])
        assert all(claims[number] for number in range(1, 11))
        return {claim for claim, findings in claims.items() if verdict(findings) != "yes"}

    assert failed("true") == set()
    assert failed("decoded") == {4, 7}


def test_more_seeds_are_trained_only_where_they_could_change_a_verdict():
    asked = set()

    def supervised_ahead_by(lead):
        def scores(case, scheme):
            if lead > 0:
                asked.add(scheme)
            found = as_the_paper_says(case, "kd" if scheme == "supervised" else scheme)
            return found | {"true": found["true"] + lead} if scheme == "supervised" else found

        return scores

    claims = judge("deployed", "true", [supervised_ahead_by(-0.1), supervised_ahead_by(0.1)])
    assert verdict(claims[1]) == "depends on the seed"
    assert "supervised" in asked
    assert not asked & {"unsupervised", "q0", "q10"}


class Shelf:
    """Stands in for a study whose first seed is trained. In the single cell, `leads` put Supervised ahead of KD."""

    def __init__(self, *leads):
        self.leads, self.trained = leads, set()

    def has(self, task):
        return task.repeat == 0 or task in self.trained

    def scores(self, case, scheme, repeat=0):
        assert scheme == "baselines" or self.has(Task(case, scheme, repeat))
        found = as_the_paper_says(case, "kd" if scheme == "supervised" else scheme)
        lead = self.leads[repeat] if case.layout == "single-cell" else -0.2
        return found | {"decoded": found["decoded"] + lead} if scheme == "supervised" else found


@pytest.mark.parametrize(("leads", "layouts"), [((0.3, 0.3), 1), ((0.3, -0.3), 2)])
def test_seeds_go_to_a_claim_s_weakest_comparison_and_to_the_rest_only_if_that_turns(leads, layouts):
    shelf = Shelf(*leads)
    while missing := missing_seeds(shelf, ["deployed"], 2):
        shelf.trained.update(missing)
    assert [task.case.layout for task in sorted(shelf.trained) if task.scheme == "supervised"] == [*LAYOUTS[:layouts]]


def test_the_length_from_which_a_scheme_stays_ahead():
    def curve(*rates):
        return Curve("", "", "", np.array([50, 100, 200, 400]), np.outer(rates, np.ones(4)))

    assert ahead_from(curve(6, 4, 6, 7), curve(5, 5, 5, 5)) == 200
    assert ahead_from(curve(6, 6, 6, 5), curve(5, 5, 5, 5)) is None
