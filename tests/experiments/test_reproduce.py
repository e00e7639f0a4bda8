import csv
import json
import shutil

import numpy as np
import pytest

from tf_edn.cli.main import main
from tf_edn.experiments.paper.claims import Check, checks
from tf_edn.experiments.paper.plan import FIGURES, INFERENCE_STEPS, LAYOUTS, SYSTEMS, Case

SMALL = ["system.users=2", "system.array.antennas=8", "paper.train_steps=1", "paper.latent_size=4"]


def reproduce(out, *options):
    settings = ["--budget", "test", "--layout", "single-cell", "--set", *SMALL]
    return main(["reproduce", "--out", str(out), *options, *settings])


def rows_of(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    out = tmp_path_factory.mktemp("reproduce") / "étude"
    assert reproduce(out, "--figure", "miso", "--no-structured") == 0
    return out


def test_the_figures_share_28_models():
    models = {(system, variant) for system, variants in FIGURES.values() for variant in variants}
    configs = {Case(system, layout).paper_config(variant, []) for system, variant in models for layout in LAYOUTS}
    assert len(configs) == 28


def test_a_figure_comes_with_its_numbers(study):
    rows = rows_of(study / "miso.csv")
    schemes = {"KD-EDN", "Unsupervised", "KD-EDN, Q = 0", "MMSE + ascent, best step", "WMMSE"}
    assert {row["scheme"] for row in rows} == schemes
    deployed = [float(row["sum_rate"]) for row in rows if (row["scheme"], row["ascent_on"]) == ("KD-EDN", "decoded")]
    with np.load(study / "scores" / "miso-single-cell-kd.npz") as scores:
        np.testing.assert_allclose(deployed, scores["deployed"].mean(1), atol=1e-3)
    assert (study / "miso.svg").read_text(encoding="utf-8").rstrip().endswith("</svg>")


def test_the_sweep_over_steps_passes_through_the_rate_from_report_bytes(study):
    with np.load(study / "scores" / "miso-single-cell-kd.npz") as scores:
        swept = scores["deployed_by_steps"][INFERENCE_STEPS.index(10)]
        np.testing.assert_allclose(swept, scores["deployed"][scores["nominal"]], rtol=1e-3)
        assert not np.allclose(swept, scores["true"][scores["nominal"]], rtol=1e-3)


def test_a_second_figure_trains_only_what_is_missing(study, capsys):
    assert reproduce(study, "--figure", "convergence", "channel") == 0
    trained = [line.split()[0] for line in capsys.readouterr().out.splitlines() if "CPU seconds" in line]
    assert trained == ["miso-single-cell-supervised"]
    assert len(rows_of(study / "convergence.csv")) == len(rows_of(study / "channel.csv")) == 3 * 2


def test_existing_bundles_give_the_reference_curve(study, tmp_path):
    shutil.copytree(study / "runs" / "miso-single-cell-q0", tmp_path / "miso-single-cell")
    assert reproduce(study, "--figure", "miso", "--structured-runs", str(tmp_path)) == 0
    rows = rows_of(study / "miso.csv")
    given, same = ([row["sum_rate"] for row in rows if part in row["scheme"]] for part in ("Structured", "Q = 0"))
    assert given == same


def test_other_settings_other_files_and_missing_bundles_are_refused(study, tmp_path, capsys):
    def refusal(out, *options):
        assert reproduce(out, "--figure", "miso", *options) == 1
        return capsys.readouterr().err

    assert "another --budget or --set" in refusal(study, "--set", "seed=1")
    assert "has no miso-single-cell/bundle" in refusal(study, "--structured-runs", str(tmp_path))
    (tmp_path / "notes.txt").touch()
    assert "holds other files" in refusal(tmp_path)
    (tmp_path / "study.json").write_text(json.dumps({"version": 99}))
    assert "newer tf-edn" in refusal(tmp_path)


def test_a_check_holds_only_when_its_whole_interval_does():
    noisy = np.array([-1.0, 3.0] * 2)
    assert not Check(1, "", "", noisy).holds
    assert Check(1, "", "", np.tile(noisy, 50)).holds
    assert Check(1, "", "", np.tile(-noisy, 50), "below").holds
    assert not Check(1, "", "", np.tile(-noisy, 50), "within", 1.1).holds
    assert Check(1, "", "", np.tile(-noisy, 50), "within", 1.5).holds


def as_the_paper_says(case):
    """Scores in which every claim is true with the ascent on the true channel, while deployed rates are halved."""
    spatial = case.layout == "spatial-division"
    level = 50 + 10 * spatial - 20 * (case.system != "miso")
    by_snr, by_steps = np.outer([0.5, 1], np.ones(4)), np.outer(0.9 + np.array(INFERENCE_STEPS) / 100, np.ones(4))
    results = {"baselines": {"nominal": 1, "mmse": (level - 5) * by_snr}}
    for variant, loss in {"kd": 0, "q10": 0.1, "supervised": 9, "unsupervised": 2 if spatial else 7, "q0": 15}.items():
        true = {"true": (level - loss) * by_snr, "true_by_steps": (level - loss) * by_steps}
        results[variant] = true | {key.replace("true", "deployed"): rates / 2 for key, rates in true.items()}
        curve = np.array([0, spatial, 1])
        results[variant] |= {"nominal": 1, "nmse": np.full(4, 0.1 if spatial else 0.3), "joint/sum_rate": curve}
    return results


def test_the_claims_follow_the_scores_under_each_scoring():
    results = {case: as_the_paper_says(case) for case in (Case(s, layout) for s in SYSTEMS for layout in LAYOUTS)}
    assert {check.claim for check in checks(results, "true")} == set(range(1, 11))
    assert all(check.holds for check in checks(results, "true"))
    assert {check.claim for check in checks(results, "deployed") if not check.holds} == {4, 7}
