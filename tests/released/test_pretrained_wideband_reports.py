"""pretrained-v2 holds what 834806b's wideband bundles made of one drop of three simulated users."""

from pathlib import Path

import numpy as np
import pytest

from tf_edn.cli.main import main
from tf_edn.runtime import BaseStation, UserEquipment

STORED = Path(__file__).parent / "pretrained-v2"
pytestmark = pytest.mark.parametrize("name", ["uma-wideband", "umi-wideband"])


def test_each_budget_gives_the_stored_bytes_and_rates(name):
    user, station, stored = UserEquipment.load(name), BaseStation.load(name), np.load(STORED / f"{name}.npz")
    differing = 0
    for bits in user.budgets:
        reports = list(map(bytes, stored[f"reports_{bits}"][0]))
        differing += sum(a != b for a, b in zip(user.encode_batch(stored["channel"][0], bits), reports, strict=True))
        np.testing.assert_allclose(station.decode(reports, bits).rates, stored[f"rates_{bits}"][0], rtol=1e-3)
    # Rounding, which differs between processors, may settle a near tie the other way.
    assert differing <= 1


def test_a_stored_report_file_gives_the_stored_precoder(name, tmp_path):
    assert main(["precode", name, str(STORED / f"{name}-reports.npz"), "--out", str(tmp_path / "w.npy")]) == 0
    np.testing.assert_allclose(np.load(tmp_path / "w.npy"), np.load(STORED / f"{name}.npz")["precoder"], atol=1e-3)
