"""Writing a trained model as a bundle, with every file checked in its own runtime."""

from pathlib import Path

from tf_edn.export.bundle import export_bundle
from tf_edn.export.devices import device_table

__all__ = ["device_table", "export_bundle"]
__path__.append(str(Path(__file__).parents[1] / "compat"))
