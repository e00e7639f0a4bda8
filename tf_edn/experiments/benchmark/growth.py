"""How latency grows with the users K, the antennas N and the subbands S.

Time depends on the graphs' shapes and not on their weights, so the models get no gradient steps.
"""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tf_edn.channels.drops import random_stream
from tf_edn.config import Config, config_from_dict, load_config, override_config
from tf_edn.config.schema import Channel, Data
from tf_edn.config.wideband import at_budget
from tf_edn.data import ChannelSet
from tf_edn.evaluation.deployed import Deployment
from tf_edn.evaluation.scene import draw_drops, scene_at
from tf_edn.experiments.benchmark.latency import ENCODE, MODEL, PRECODE, RZF, WMMSE, measure_latency
from tf_edn.experiments.benchmark.memory import peak_megabytes
from tf_edn.experiments.benchmark.options import Plan, Row
from tf_edn.experiments.benchmark.timing import Timer
from tf_edn.export import export_bundle
from tf_edn.models.edn import build_model

PRESET = "miso-single-cell"
SETTINGS = {
    "feedback.budgets": [66],
    "feedback.default_budget": 66,
    "structured.codec.fit_channels": 512,
    "evaluation.drops": 8,
}


def measure_growth(plan: Plan, timer: Timer) -> list[Row]:
    """A row of median times for each N and K. One structured model is built and exported for each N."""
    rows = []
    for size in plan.antennas:
        config = load_config(PRESET, SETTINGS | {"system.array.antennas": size})
        with _untrained(config, plan.threads) as deployment:
            for count in plan.users:
                times = _median_times(deployment, override_config(config, {"system.users": count}), timer)
                rows.append({"antennas": size, "users": count} | times)
    return rows


def measure_subbands(plan: Plan, timer: Timer, trained: Row, payload: int) -> list[Row]:
    """A row of median times and of memory for each band, from the `trained` config on simulated channels."""
    base, rows = config_from_dict(trained).model_copy(update={"data": Data(), "channel": Channel()}), []
    width = at_budget(base.wideband.search_widths, base.feedback.budgets, payload)
    settings = {"feedback.budgets": [payload], "feedback.default_budget": payload, "evaluation.drops": 2}
    settings |= {"wideband.search_widths": width, "wideband.fit_steps": 0}
    for band in ({"samples": samples, "subbands": subbands} for samples, subbands in plan.bands):
        config = override_config(base, settings | {"system.band": band})
        with _untrained(config, plan.threads) as deployment:
            memory = peak_megabytes(deployment.bundle.path, config.system.users)
            rows.append(band | _median_times(deployment, config, timer) | {"memory_mb": memory})
    return rows


@contextmanager
def _untrained(config: Config, threads: int) -> Iterator[Deployment]:
    channels, model = ChannelSet.open(config), build_model(config)
    model.encoder.prepare(channels.train, random_stream(config, "prepare"))
    with tempfile.TemporaryDirectory() as folder:
        export_bundle(model, config, channels, Path(folder) / "bundle", light=True)
        yield Deployment(Path(folder) / "bundle", threads)


def _median_times(deployment: Deployment, config: Config, timer: Timer) -> Row:
    scene = scene_at(config, draw_drops(config, ChannelSet.open(config).held_out), config.system.snr_db)
    rows = measure_latency({MODEL: deployment}, config.system, scene, None, timer, brief=True)
    median = {(row["task"], row["scheme"]): row["median_ms"] for row in rows}
    return {
        "encode_ms": median.pop((ENCODE, MODEL)),
        "type2_ms": next(time for (task, _), time in median.items() if task == ENCODE),
        "precode_ms": median[PRECODE, MODEL],
        "rzf_ms": median[PRECODE, RZF],
        "wmmse_ms": median[PRECODE, WMMSE],
    }
