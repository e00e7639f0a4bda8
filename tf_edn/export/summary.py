"""What export tells the user about the device encoders."""

from tf_edn.runtime.manifest import Manifest


def device_table(manifest: Manifest) -> str:
    lines = [f"{'Device encoder':<34}{'kB':>8}{'operations':>12}{'rate lost':>11}"]
    for variant in manifest.device_encoders.values():
        columns = [variant.figures[name] for name in ("bytes", "operations", "rate_loss")]
        for name, size, operations, loss in zip(variant.files, *columns, strict=True):
            lines.append(f"{name:<34}{size / 1000:>8.0f}{operations:>12}{loss:>11.2%}")
    return "\n".join(lines)
