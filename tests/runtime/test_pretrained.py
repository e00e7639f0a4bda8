import pytest

from tf_edn.config import config_from_dict, load_config
from tf_edn.runtime import pretrained_names
from tf_edn.runtime.bundle import PRETRAINED, Bundle


def test_each_bundle_keeps_to_its_size():
    megabytes = {
        "miso-single-cell": 15,
        "nr-32": 18,
        "nr-64": 53,
        "uma-wideband": 15,
        "uma35": 5,
        "umi-wideband": 15,
        "umi28": 17,
    }
    assert pretrained_names() == tuple(megabytes)
    for name, most in megabytes.items():
        assert sum(path.stat().st_size for path in (PRETRAINED / name).rglob("*") if path.is_file()) < most * 1e6


@pytest.mark.parametrize("name", pretrained_names())
def test_each_says_how_it_was_trained_and_what_it_scores(name):
    manifest, preset = Bundle.open(name).manifest, load_config(name)
    trained = config_from_dict(manifest.config)
    assert (trained.system, trained.structured, trained.training) == (preset.system, preset.structured, preset.training)
    assert list(manifest.training["sum_rate"]) == [str(bits) for bits in preset.feedback.budgets]
    assert (trained.wideband, tuple(manifest.device_encoders)) == (preset.wideband, preset.export.variants)
    for variant, files in manifest.device_encoders.items():
        assert max(files.figures["rate_loss"]) <= (0.01 if variant == "int8" else 0.005)
