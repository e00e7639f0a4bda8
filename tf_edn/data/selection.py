"""Moved to `tf_edn.data.reading`."""

from tf_edn.data.reading.selection import candidate_keys, select

__all__ = ["candidate_keys", "select"]
