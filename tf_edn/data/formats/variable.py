"""Moved to `tf_edn.data.reading`."""

from tf_edn.data.reading.formats.variable import Variable, check_loaded_size

__all__ = ["Variable", "check_loaded_size"]
