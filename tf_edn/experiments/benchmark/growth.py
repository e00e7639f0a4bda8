"""How latency grows with the users K, the antennas N and the subbands S.

Time depends on the graphs' shapes and not on their weights, so the models get no gradient steps.
"""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from tf_edn.channels.drops import random_stream
from tf_edn.config import Config, load_config, override_config
from tf_edn.config.schema import Channel, Data
from tf_edn.config.wideband import at_budget
from tf_edn.data import ChannelSet
from tf_edn.evaluation.deployed import Deployment
from tf_edn.evaluation.scene import draw_drops, scene_at
from tf_edn.experiments.benchmark.latency import WMMSE, measure_latency
from tf_edn.experiments.benchmark.memory import peak_megabytes
from tf_edn.experiments.benchmark.tables import Row
from tf_edn.experiments.benchmark.tasks import ENCODE, MODEL, PRECODE, RZF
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


def measure_growth(users: Sequence[int], antennas: Sequence[int], timer: Timer, threads: int) -> list[Row]:
    """A row of median times for each N and K. One structured model is built and exported for each N."""
    rows = []
    for size in antennas:
        config = load_config(PRESET, SETTINGS | {"system.array.antennas": size})
        with _untrained(config, threads) as deployment:
            for count in users:
                times = _median_times(deployment, override_config(config, {"system.users": count}), timer)
                rows.append({"antennas": size, "users": count} | times)
    return rows


def band_configs(config: Config, payload: int, bands: Sequence[tuple[int, int]]) -> list[Config]:
    """`config` on simulated channels with one budget, for each count of samples and subbands."""
    simulated = config.model_copy(update={"data": Data(), "channel": Channel()})
    width = at_budget(config.wideband.search_widths, config.feedback.budgets, payload)
    settings = {"feedback.budgets": [payload], "feedback.default_budget": payload, "evaluation.drops": 2}
    settings |= {"wideband.search_widths": width, "wideband.fit_steps": 0}
    return [
        override_config(simulated, settings | {"system.band": {"samples": samples, "subbands": subbands}})
        for samples, subbands in bands
    ]


def measure_subbands(configs: Sequence[Config], timer: Timer, threads: int) -> list[Row]:
    """A row of median times and of memory for each of `band_configs`."""
    rows = []
    for config in configs:
        system = config.system
        with _untrained(config, threads) as deployment:
            row = {"samples": system.samples, "subbands": system.subbands} | _median_times(deployment, config, timer)
            rows.append(row | {"memory_mb": peak_megabytes(deployment.bundle.path, system.users)})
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
