"""Progress bars for long loops deep in the library, shown only when a caller has asked for them."""

import contextlib
import sys
import time
from collections.abc import Collection, Iterator
from contextvars import ContextVar
from typing import TypeVar

from tqdm import tqdm

Item = TypeVar("Item")

_SHOWN = ContextVar("progress_shown", default=False)
_SECONDS_BETWEEN_LINES = 30


@contextlib.contextmanager
def showing_progress(shown: bool = True) -> Iterator[None]:
    """Within this block, `track` shows its loops."""
    token = _SHOWN.set(shown)
    try:
        yield
    finally:
        _SHOWN.reset(token)


def track(items: Collection[Item], description: str) -> Iterator[Item]:
    """`items`, with a bar under `showing_progress`. Where the output is no terminal, a line every half minute.

    >>> for _ in track(range(100), "fitting the codebook"):
    ...     refine()
    """
    if not _SHOWN.get():
        yield from items
        return
    start = printed = time.monotonic()
    with tqdm(desc=description, total=len(items), dynamic_ncols=True, disable=None) as bar:
        for done, item in enumerate(items, start=1):
            yield item
            bar.update()
            if bar.disable and time.monotonic() - printed > _SECONDS_BETWEEN_LINES:
                printed = time.monotonic()
                print(f"{description} {done}/{len(items)} ({printed - start:.0f} s)", file=sys.stderr, flush=True)
