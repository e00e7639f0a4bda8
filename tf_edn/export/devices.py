"""The TFLite encoders, and what each precision costs in rate."""

from pathlib import Path

import numpy as np

from tf_edn.export.graphs import Ends
from tf_edn.export.parity import check_encoder
from tf_edn.export.probe import Probe
from tf_edn.export.tflite_model import count_operations
from tf_edn.export.tflite_precision import to_float16, to_int8
from tf_edn.export.to_tflite import convert
from tf_edn.runtime.manifest import DeviceEncoder, Manifest
from tf_edn.runtime.runners import Runner, tflite_runner


def write_device_encoders(
    ends: Ends,
    expected: dict[tuple[str, int], np.ndarray],
    probe: Probe,
    station: Runner,
    folder: Path,
    calibration: np.ndarray | None,
    variants: tuple[str, ...],
) -> dict[str, DeviceEncoder]:
    """Write each device's graph in each of the `variants`. `expected` holds Keras's indices in each trial."""
    files: dict[str, list[str]] = {}
    losses: dict[str, list[float]] = {}
    for file, graph in ends.devices.items():
        stem, budget = Path(file).stem, dict(ends.trials)[file]
        full_rate = probe.mean_rate(station(probe.feeds(expected[file, budget], budget)))
        full = convert(graph)
        # The smaller variants are made from this one, so it is checked even if it is not kept.
        exact = probe.encode(ends.at_budget(tflite_runner(full), budget))
        check_encoder(f"{stem}.float32.tflite", exact, expected[file, budget], budget, probe, station)
        for precision in dict.fromkeys(variants):
            name, content, indices = f"{stem}.{precision}.tflite", full, exact
            if precision != "float32":
                content = to_float16(full) if precision == "float16" else to_int8(full, calibration)
                indices = probe.encode(ends.at_budget(tflite_runner(content), budget))
            (folder / name).write_bytes(content)
            rate = probe.mean_rate(station(probe.feeds(indices, budget)))
            files.setdefault(precision, []).append(name)
            losses.setdefault(precision, []).append(round(1 - rate / full_rate, 5) if full_rate else 0.0)
    return {
        precision: DeviceEncoder(
            tuple(names),
            {
                "bytes": [(folder / name).stat().st_size for name in names],
                "operations": [count_operations((folder / name).read_bytes()) for name in names],
                "rate_loss": losses[precision],
            },
        )
        for precision, names in files.items()
    }


def device_table(manifest: Manifest) -> str:
    lines = [f"{'Device encoder':<34}{'kB':>8}{'operations':>12}{'rate lost':>11}"]
    for variant in manifest.device_encoders.values():
        columns = [variant.figures[name] for name in ("bytes", "operations", "rate_loss")]
        for name, size, operations, loss in zip(variant.files, *columns, strict=True):
            lines.append(f"{name:<34}{size / 1000:>8.0f}{operations:>12}{loss:>11.2%}")
    return "\n".join(lines)
