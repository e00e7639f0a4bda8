"""The narrowband pretrained bundles, on users that they have never seen."""

import pytest

import tf_edn
from tf_edn.config import load_config


@pytest.mark.parametrize("name", ["miso-single-cell", "uma35", "umi28"])
def test_each_encodes_and_beats_type_ii_on_its_kind_of_channel(name, tmp_path, monkeypatch):
    monkeypatch.setenv("TF_EDN_CACHE", str(tmp_path))
    channel = load_config(name).model_dump()["channel"]
    channel["tr38901"] |= {"seed": 1, "users": 64}
    rates_alone = {"drops": 12, "snrs_db": [], "bit_error_rates": [], "loss_rates": [], "slots": 0}
    metrics = tf_edn.evaluate(name, settings={"channel": channel, "evaluation": rates_alone}, progress=False)
    gains = [budget["gain_over_type2"]["mean"] for budget in metrics["budgets"] if budget["type2"]]
    assert len(gains) >= 2 and min(gains) > 0
