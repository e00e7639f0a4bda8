"""A pretrained name keeps reading its reports.

pretrained-v1 holds what the first release's bundles made of simulated channels: the reports at every budget, two users'
decoded channels, and at the default budget the precoder and a report file.
"""

from pathlib import Path

import numpy as np
import pytest

import tf_edn
from tf_edn.baselines.rate import sum_rate
from tf_edn.cli.main import main
from tf_edn.config import override_config
from tf_edn.feedback.codec import ReportCodec
from tf_edn.ops.algebra import pack
from tf_edn.runtime import BaseStation
from tf_edn.training import load_model

STORED = Path(__file__).parent / "pretrained-v1"
# The untapered search that writes the stored reports.
FULL_WIDTHS = {"miso-single-cell": 12, "umi28": 64, "uma35": 64}
pytestmark = pytest.mark.parametrize("name", FULL_WIDTHS)


def stored_reports(name, bits):
    return [list(map(bytes, drop)) for drop in np.load(STORED / f"{name}.npz")[f"reports_{bits}"]]


def test_stored_reports_decode_to_the_stored_channels(name):
    station, stored = BaseStation.load(name), np.load(STORED / f"{name}.npz")
    for bits in station.budgets:
        decoded = station.decode_batch(stored_reports(name, bits), bits).channel
        np.testing.assert_allclose(decoded[:, :2], stored[f"decoded_{bits}"], atol=1e-3)


def test_a_stored_report_file_opens_and_gives_the_stored_rate(name, tmp_path):
    assert main(["precode", name, str(STORED / f"{name}-reports.npz"), "--out", str(tmp_path / "w.npy")]) == 0
    stored = np.load(STORED / f"{name}.npz")
    now, then = (sum_rate(stored["channel"], w).mean() for w in (np.load(tmp_path / "w.npy"), stored["precoder"]))
    assert now > 0.98 * then


def test_the_full_search_writes_the_stored_bytes(name):
    full = {"structured.codec": {"search_width": FULL_WIDTHS[name], "taper": False}}
    model = load_model(name, override_config(tf_edn.Run.open(name).config, full))
    codec, channel = ReportCodec(model.encoder.layout(), False), np.load(STORED / f"{name}.npz")["channel"]
    for bits in codec.budgets:
        indices = model.encode(pack(np.concatenate(channel)), codec.budget(bits)).numpy()
        written = codec.write(indices, codec.budget(bits))
        stored = [report for drop in stored_reports(name, bits) for report in drop]
        # Rounding, which differs between processors, may settle a near tie the other way.
        assert sum(ours != theirs for ours, theirs in zip(written, stored, strict=True)) <= 1
