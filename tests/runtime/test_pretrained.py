import pytest

from tf_edn.config import config_from_dict, load_config
from tf_edn.runtime import pretrained_names
from tf_edn.runtime.bundle import PRETRAINED, Bundle


def test_the_three_bundles_fit_in_20_mb():
    assert pretrained_names() == ("miso-single-cell", "uma35", "umi28")
    assert sum(path.stat().st_size for path in PRETRAINED.rglob("*") if path.is_file()) <= 20_000_000


@pytest.mark.parametrize("name", pretrained_names())
def test_each_says_how_it_was_trained_and_what_it_scores(name):
    manifest, preset = Bundle.open(name).manifest, load_config(name)
    trained = config_from_dict(manifest.config)
    assert (trained.system, trained.structured, trained.training) == (preset.system, preset.structured, preset.training)
    assert list(manifest.training["sum_rate"]) == [str(bits) for bits in preset.feedback.budgets]
    assert max(manifest.device_encoders["int8"].figures["rate_loss"]) <= 0.01
