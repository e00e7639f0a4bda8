"""How latency grows with the users K and the antennas N."""

import tempfile
from collections.abc import Sequence
from pathlib import Path

from tf_edn.config import Config, load_config
from tf_edn.config.loader import override_config
from tf_edn.data.pipeline import random_stream
from tf_edn.data.sources import open_sources
from tf_edn.evaluation.scene import draw_drops, scene_at
from tf_edn.experiments.benchmark.latency import MODEL, RZF, TYPE2, WMMSE, Row, measure_latency
from tf_edn.export import export_bundle
from tf_edn.models.build import build_model
from tf_edn.runtime import BaseStation, UserEquipment

# Time depends on the graphs' shapes and not on their weights, so the models get no gradient steps.
PRESET = "miso-single-cell"
SETTINGS = (
    "feedback.budgets=[66]",
    "feedback.default_budget=66",
    "structured.codec.fit_channels=512",
    "evaluation.drops=8",
)


def measure_growth(users: Sequence[int], antennas: Sequence[int], seconds: float, threads: int) -> list[Row]:
    """A row of median times for each N and K. One structured model is built and exported for each N."""
    rows = []
    for size in antennas:
        config = load_config(PRESET, [*SETTINGS, f"system.array.antennas={size}"])
        with tempfile.TemporaryDirectory() as folder:
            bundle = Path(folder) / "bundle"
            _export_untrained(config, bundle)
            ends = UserEquipment.load(bundle, threads=threads), BaseStation.load(bundle, threads=threads)
            rows += [_measure(*ends, override_config(config, [f"system.users={count}"]), seconds) for count in users]
    return rows


def _export_untrained(config: Config, bundle: Path) -> None:
    sources, model = open_sources(config), build_model(config)
    model.encoder.prepare(sources.train, random_stream(config, "prepare"))
    export_bundle(model, config, sources, bundle, light=True)


def _measure(user: UserEquipment, station: BaseStation, config: Config, seconds: float) -> Row:
    system = config.system
    scene = scene_at(config, draw_drops(config, open_sources(config).held_out), system.snr_db)
    rows = measure_latency(user, station, system, scene, None, seconds, batched=False)
    median = {(row["task"], row["scheme"]): row["median_ms"] for row in rows}
    return {
        "antennas": system.array.antennas,
        "users": system.users,
        "encode_ms": median["encode", MODEL],
        "type2_ms": median["encode", TYPE2],
        "precode_ms": median["precode", MODEL],
        "rzf_ms": median["precode", RZF],
        "wmmse_ms": median["precode", WMMSE],
    }
