"""Moved to `tf_edn.data.reading`."""

from tf_edn.data.reading.axes import LAYOUTS, Sizes, infer_axes

__all__ = ["LAYOUTS", "Sizes", "infer_axes"]
