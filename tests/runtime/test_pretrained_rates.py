"""Each pretrained bundle gives the figures of docs/results.md, on new users of its own scenario."""

import re
from pathlib import Path

import numpy as np
import pytest

from tf_edn import ChannelSet
from tf_edn.baselines.blocks import subband_layers
from tf_edn.baselines.rate import band_rates
from tf_edn.baselines.wmmse import wmmse
from tf_edn.channels.observe import observe
from tf_edn.config import load_config
from tf_edn.runtime import BaseStation, UserEquipment, pretrained_names

RESULTS = Path(__file__).parents[2] / "docs" / "results.md"
POOL, DOCUMENTED_POOL, DOCUMENTED_DROPS = 256, 512, 128


def documented(name, bits):
    """The sum rates of tf-edn and of perfect knowledge. An empty cell repeats the one above."""
    for table in re.findall(r"^\| Bundle \| Bits \| tf-edn (?:.*\|\n)+", RESULTS.read_text("utf-8"), re.MULTILINE):
        header, _, *rows = ([cell.strip(" `") for cell in line.split("|")[1:-1]] for line in table.splitlines())
        row = {}
        for cells in rows:
            row |= {title: cell.split()[0] for title, cell in zip(header, cells, strict=True) if cell}
            if (row["Bundle"], row["Bits"]) == (name, str(bits)):
                return float(row["tf-edn"]), float(row["Perfect knowledge"])
    pytest.fail(f"docs/results.md has no figure for {name} at {bits} bits")


@pytest.mark.parametrize("name", pretrained_names())
def test_each_gives_its_documented_rate_and_share_of_perfect_knowledge(name):
    config = load_config(name, {"channel.tr38901.users": POOL, "channel.tr38901.seed": 7, "training.carriers": []})
    user, station = UserEquipment.load(name), BaseStation.load(name)
    system, rng = config.system, np.random.default_rng(0)
    count = 32 if user.band else 128
    drops = ChannelSet.open(config).train.draw(rng, count)
    h, estimate = observe(drops.full, system.snr_db, system.estimation_error, rng)
    precoders = station.precode_batch(user.encode_batch(estimate.reshape(drops.channel.shape)))
    ours = band_rates(h, precoders.reshape(count, -1, *precoders.shape[-3:]), system.grid).sum(1)
    perfect = band_rates(h, wmmse(subband_layers(h, system.grid)), system.grid).sum(1)

    # Three standard errors of the difference. Drops that share a pool's users vary like one drop for each K of them.
    pooled = config.channel.model == "tr38901"
    margin = 3 * np.sqrt(1 / count + 1 / DOCUMENTED_DROPS + pooled * system.users * (1 / POOL + 1 / DOCUMENTED_POOL))
    rate, best = documented(name, user.default_bits)
    assert ours.mean() == pytest.approx(rate, abs=margin * ours.std())
    # The two rise and fall together from drop to drop, so this is the sharper test.
    shortfall = ours - rate / best * perfect
    assert shortfall.mean() == pytest.approx(0, abs=margin * shortfall.std())
