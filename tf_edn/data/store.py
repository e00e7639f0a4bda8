"""Moved to `tf_edn.data.reading`."""

from tf_edn.data.reading.store import Store

__all__ = ["Store"]
