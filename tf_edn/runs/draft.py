"""The state of a long `Encoder.prepare`, kept until the run's first checkpoint so that a stopped run can go on."""

import contextlib
import logging
from collections.abc import Iterator, Mapping
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tf_edn.archive import DamagedError, open_archive, write_archive

DRAFT_VERSION = 2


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
        members = {f"arrays/{name}": value for name, value in arrays.items()}
        write_archive(place.path, {"version": DRAFT_VERSION, "owner": place.owner}, members)


def read_draft() -> Mapping[str, np.ndarray] | None:
    """The last one written, if the run is being resumed with the same settings and channels."""
    place = _PLACE.get()
    if place is None or not place.resume or not place.path.is_file():
        return None
    try:
        with open_archive(place.path.read_bytes(), place.path, "a draft", DRAFT_VERSION) as (header, arrays):
            if header.get("owner") == place.owner:
                return {name.removeprefix("arrays/"): value for name, value in arrays.items()}
        cause = f"{place.path} is of other settings or channels"
    except DamagedError as damage:
        cause = str(damage)
    logging.getLogger(__name__).warning(f"{cause}, so the fit starts again")
    return None
