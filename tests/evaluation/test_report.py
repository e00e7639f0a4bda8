import base64
import json
import re
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from tf_edn.baselines.rate import sum_rate
from tf_edn.channels.simulate import simulator
from tf_edn.config import load_config
from tf_edn.errors import EdnError
from tf_edn.evaluation import evaluate_run, plots, summary_table
from tf_edn.evaluation.deployed import Deployment
from tf_edn.evaluation.metrics import measure
from tf_edn.evaluation.run import render_page
from tf_edn.evaluation.scene import draw_drops, scene_at
from tf_edn.runtime import BaseStation, UserEquipment


@pytest.fixture(params=["paper_run", "structured_run"])
def run(request):
    return request.getfixturevalue(request.param)


def read_metrics(run):
    return json.loads((run / "metrics.json").read_text())


def tags(page):
    found, parser = [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: found.append((tag, dict(attributes)))
    parser.feed(page)
    return found


def test_the_rates_and_bits_are_those_of_single_reports_through_the_runtime(run):
    config, metrics = load_config(run / "config.yaml"), read_metrics(run)
    scene = scene_at(config, draw_drops(config, simulator(config)), config.system.snr_db)
    user, station = UserEquipment.load(run), BaseStation.load(run)
    for bits, entry in zip(user.budgets or [None], metrics["budgets"], strict=True):
        reports = [[user.encode(h, bits) for (h,) in drop] for drop in scene.estimate]
        precoders = np.array([station.precode(drop, bits) for drop in reports])
        assert entry["sum_rate"]["mean"] == pytest.approx(sum_rate(scene.channel[:, :, 0], precoders).mean(), rel=1e-3)
        assert entry["bits"] == pytest.approx(
            bits or np.mean([[8 * len(report) for report in drop] for drop in reports])
        )


def test_the_bound_is_above_every_scheme_and_rises_with_the_snr(run):
    low, high = ({name: rate["mean"] for name, rate in point["sum_rate"].items()} for point in read_metrics(run)["snr"])
    assert max(low, key=low.get) == max(high, key=high.get) == "perfect"
    assert high["perfect"] > low["perfect"] + 5


def test_a_clean_link_costs_nothing_and_a_dead_one_everything(structured_run, tiny_config):
    config = tiny_config(
        "evaluation={snrs_db: [], bit_error_rates: [0, 0.5], loss_rates: [1]}", "feedback.loss_rate=0.5"
    )
    metrics = measure(Deployment(structured_run), config, simulator(config))
    (clean, noisy), (dead,) = metrics["link"]["bit_errors"], metrics["link"]["losses"]
    assert clean["sum_rate"] == metrics["budgets"][-1]["sum_rate"]
    assert noisy["sum_rate"]["mean"] < clean["sum_rate"]["mean"]
    assert (dead["sum_rate"]["mean"], dead["served"]) == (0, 0)
    assert 0.2 < metrics["link"]["configured"]["served"] < 0.8
    assert "loss rate of 0.5" in summary_table(metrics)


def test_gaussian_error_on_the_latent_moves_the_rate_once_it_crosses_a_cell(paper_run, tiny_config):
    def rates(variance):
        config = tiny_config("evaluation.snrs_db=[]", f"evaluation.feedback_error={variance}")
        metrics = measure(Deployment(paper_run), config, simulator(config))
        assert f"variance {variance:g} on the latent" in summary_table(metrics)
        return metrics["link"]["latent_error"]["sum_rate"], metrics["budgets"][0]["sum_rate"]

    (faint, clean), (strong, _) = rates(1e-9), rates(0.5)
    assert faint == clean != strong


def test_latent_error_is_refused_for_reports_that_have_no_latent(structured_run, tiny_config):
    config = tiny_config("evaluation.feedback_error=0.1")
    with pytest.raises(EdnError, match="feedback_error"):
        measure(Deployment(structured_run), config, simulator(config))


def test_a_precoder_past_the_power_limit_is_never_scored(paper_run, monkeypatch):
    deployment = Deployment(paper_run)
    reports = deployment.user.encode_batch(np.ones((2, 3, 1, 8), complex))
    decoded = deployment.station.decode_batch(reports)
    decoded.precoder[1] *= 1.01
    monkeypatch.setattr(deployment.station, "decode_batch", lambda *given, weights: decoded)
    with pytest.raises(EdnError, match="power"):
        deployment.decode(reports, None, None)


def test_the_page_holds_its_plots_and_fetches_nothing(run):
    page = (run / "report.html").read_text(encoding="utf-8")
    addresses = [value for _, attributes in tags(page) for key, value in attributes.items() if key in ("src", "href")]
    assert len(addresses) == 6 + BaseStation.load(run).schedules
    for address in addresses:
        kind, content = address.split(",")
        assert kind == "data:image/svg+xml;base64"
        assert ElementTree.fromstring(base64.b64decode(content)).tag.endswith("svg")
    assert re.search(r"Rel-15 Type II (needs (about|at most) \d+ bits for the same rate|saturates|reaches)", page)


def test_the_first_plot_shows_the_measured_rates(run):
    metrics = read_metrics(run)
    lines = {line.get_label(): line.get_xydata().tolist() for line in plots.rate_against_bits(metrics).axes[0].lines}
    assert lines["tf-edn"] == [[entry["bits"], entry["sum_rate"]["mean"]] for entry in metrics["budgets"]]
    assert lines["Rel-15 Type II"][0] == [metrics["type2"][0]["bits"], metrics["type2"][0]["sum_rate"]["mean"]]
    assert lines["Perfect knowledge"][0][1] == metrics["baselines"]["perfect"]["sum_rate"]["mean"]


def test_names_stay_text_in_the_page_and_the_table(paper_run):
    name = "<script>é</script>\x1b[2J$\\x$"
    metrics = read_metrics(paper_run) | {"name": name, "channels": name}
    page = render_page(metrics, {"joint": {"<b>$\\x$": [1.0]}})
    assert "&lt;script&gt;é" in page
    assert not {"script", "b"} & {tag for tag, _ in tags(page)}
    assert "\x1b" not in summary_table(metrics)


def test_the_first_metrics_files_still_give_a_page_and_lose_no_field(paper_run):
    stored = json.loads(Path(__file__).with_name("metrics-v1.json").read_text())
    rate = f"{stored['budgets'][0]['sum_rate']['mean']:.2f}"
    assert rate in render_page(stored) and rate in summary_table(stored)
    now = read_metrics(paper_run)
    assert set(stored) <= set(now)
    assert all(set(stored[key][0]) <= set(now[key][0]) for key in ("budgets", "type2", "snr"))


def test_without_a_folder_nothing_is_written(paper_run, tiny_config, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    config = tiny_config("evaluation.snrs_db=[]")
    metrics = evaluate_run(paper_run, config, simulator(config), warnings=["Mind."], channels="site")
    assert (metrics["warnings"][0], metrics["channels"], list(tmp_path.iterdir())) == ("Mind.", "site", [])
