"""The state of a long `Encoder.prepare`, kept until the run's first checkpoint so that a stopped run can go on."""

import contextlib
import logging
from collections.abc import Iterator, Mapping
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tf_edn.runs.checkpoint import read_arrays, write_arrays


class _Place(NamedTuple):
    path: Path
    owner: str
    resume: bool


_PLACE: ContextVar[_Place | None] = ContextVar("draft", default=None)


@contextlib.contextmanager
def drafting(path: Path, owner: str, resume: bool) -> Iterator[None]:
    """Within this block drafts are kept at `path`. `owner` stands for all that they depend on."""
    token = _PLACE.set(_Place(path, owner, resume))
    try:
        yield
    finally:
        _PLACE.reset(token)


def write_draft(arrays: Mapping[str, np.ndarray]) -> None:
    if place := _PLACE.get():
        write_arrays(place.path, {"owner": place.owner}, arrays)


def read_draft() -> Mapping[str, np.ndarray] | None:
    """The last one written, if the run is being resumed with the same settings and channels."""
    place = _PLACE.get()
    if place is None or not place.resume or not place.path.is_file():
        return None
    header, arrays = read_arrays(place.path)
    if header.get("owner") == place.owner:
        return arrays
    logging.getLogger(__name__).warning(f"{place.path} is of other settings or channels, so the fit starts again")
    return None
