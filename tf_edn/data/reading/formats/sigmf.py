"""SigMF recordings, through the `sigmf` package: one array [samples, channels], or [samples] of one channel."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from tf_edn.data.reading.contents import Contents, Format
from tf_edn.data.reading.variable import DamageError, Variable
from tf_edn.errors import InputError

# The samples are bare numbers, so unlike other formats this one is known by its name.
SUFFIXES = (".sigmf-meta", ".sigmf-data", ".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")


@contextmanager
def _open(path: Path) -> Iterator[Contents]:
    import sigmf

    if path.suffix == ".sigmf-data" and not path.with_suffix(".sigmf-meta").is_file():
        raise InputError(f"a SigMF recording needs its {path.with_suffix('.sigmf-meta').name} beside it")
    try:
        with warnings.catch_warnings(record=True, action="always", category=UserWarning) as remarks:
            recording = sigmf.fromfile(path)
    except Exception as error:  # the package's own, and those of the archive and schema libraries under it
        raise DamageError(f"it is not a whole SigMF recording: {ascii(str(error)[:200])}") from None
    if recording.data_file is None and recording.data_buffer is None:
        raise InputError(f"its samples are missing: put {path.with_suffix('.sigmf-data').name} beside it")
    if any(capture.get("core:header_bytes") for capture in recording.get_captures()[1:]):
        raise InputError("it has headers between its samples: save it as a conforming SigMF dataset")
    shape = (recording.sample_count, *[recording.num_channels] * (recording.num_channels > 1))
    samples = Variable(
        "samples", shape, np.asarray(recording[:1]).dtype, lambda block: recording[block[0]][:, *block[1:]]
    )
    notes = [ascii(str(remark.message)) for remark in remarks or () if remark.category is UserWarning]
    yield Contents(SIGMF.name, [samples], drops_trailing_ones=True, notes=notes)


SIGMF = Format("SigMF", lambda head: False, _open)
