"""Moved to `tf_edn.data.reading`."""

from tf_edn.data.reading.array_files import check_output, read_analog, read_whole, write_arrays

__all__ = ["check_output", "read_analog", "read_whole", "write_arrays"]
