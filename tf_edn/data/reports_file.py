"""Moved to `tf_edn.data.reports.file`."""

from tf_edn.data.reports.file import MISSING, ReportsFile, encoder_id

__all__ = ["MISSING", "ReportsFile", "encoder_id"]
