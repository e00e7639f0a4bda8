"""Moved to `tf_edn.data.reading`."""

from tf_edn.data.reading.formats import open_variables

__all__ = ["open_variables"]
