"""Moved to `tf_edn.data.reading.variable`."""

from tf_edn.data.reading.variable import Variable, check_loaded_size

__all__ = ["Variable", "check_loaded_size"]
