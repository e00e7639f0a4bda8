"""What `tf-edn inspect` says about a run or a bundle."""

import json
from collections.abc import Iterator
from pathlib import Path

from tf_edn.runtime.bundle import Bundle, pretrained_names
from tf_edn.runtime.checksums import CHECKSUM_FILE
from tf_edn.runtime.manifest import MANIFEST_FILE, Manifest

_CHECKPOINT = "checkpoint.npz"


def is_model(path: Path) -> bool:
    """Whether `path` is a run, a bundle or a pretrained name. A dataset may have a manifest or checksums too."""
    if not path.exists():
        return str(path) in pretrained_names()
    if (path / _CHECKPOINT).is_file():
        return True
    signs = (MANIFEST_FILE, CHECKSUM_FILE, "*.onnx")
    found = ([any(folder.glob(sign)) for sign in signs] for folder in (path, path / "bundle"))
    return any(has_graphs and (has_manifest or has_sums) for has_manifest, has_sums, has_graphs in found)


def describe_model(path: Path) -> Iterator[str]:
    if (path / _CHECKPOINT).is_file():
        from tf_edn.runs.folder import RunFolder

        folder = RunFolder(path)
        checkpoint = folder.read()
        progress = checkpoint.progress
        state = f"{progress.epoch} epochs into {progress.stage} training: continue it with `resume=True`"
        yield f"{path}: a run of {checkpoint.config.name!r}, {'trained' if progress.stage == 'done' else state}"
        if not folder.bundle.is_dir():
            yield "It has no bundle yet."
            return
    bundle = Bundle.open(path)
    manifest, size = bundle.manifest, sum((bundle.path / name).stat().st_size for name in bundle.checksums)
    yield f"{bundle.path}: a bundle of format {manifest.version}, {size:,} bytes, checksums verified"
    facts = _facts(manifest) | {"codec_id": bundle.codec_id}
    yield from (f"  {name:<11} {text if text.isprintable() else repr(text)}" for name, text in facts.items())
    if manifest.training:
        yield "Training"
        yield from (f"  {json.dumps(name)[1:-1]:<11} {json.dumps(value)}" for name, value in manifest.training.items())


def _facts(manifest: Manifest) -> dict[str, str]:
    band, scale = manifest.band, manifest.data_scale
    chains = f", {manifest.ports} RF chains" * manifest.hybrid
    lengths = f"{', '.join(map(str, manifest.budgets))} bits" if manifest.budgets else "entropy coded"
    schedules = f"takes weights, gives rates, limits {' or '.join(manifest.schedulers)} power"
    return {
        "model": str(manifest.architecture),
        "ends": f"only the {manifest.side}'s" if manifest.side else "both",
        "users": f"{manifest.users or 'any number'}, with {manifest.user_antennas} antennas each",
        "array": f"{manifest.antennas} antennas, {manifest.beamforming}{chains}",
        "band": "narrowband" if band is None else f"{band.samples} samples in {band.subbands} subbands",
        "reports": lengths + ", CRC included" * manifest.crc,
        "scheduling": schedules if manifest.schedulers else "none: no weights, rates or per-antenna limit",
        "data scale": "none: it takes noise-normalised channels" if scale is None else str(scale),
        "TFLite": ", ".join(manifest.device_encoders) or "none",
        "weights": "included, for fine-tuning and exporting again" if manifest.weights else "not included",
        "vectors": "included, for checking a runtime" if manifest.vectors else "not included",
    }
